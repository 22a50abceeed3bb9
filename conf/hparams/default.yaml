# Values by problem and algorithm: the paper's where it has them
#
# `auto` is filled from the `presets` in conf/problem/. The first five keys have short forms: λ=1e-3 or lambda=1e-3.
step_size: auto     # λ
gamma: auto         # γ, the friction
beta: auto          # β, the inverse temperature. Large values minimise; inf removes the noise
r: auto             # how fast the taming grows: it divides by about |θ|^(2r)
m: auto             # the linear part mθ of the gradient, which is not tamed
taming_level: auto  # L; null means γ, as in the paper. A higher L has less bias and less stability
update: auto        # explicit: θ moves by the old velocity, as the paper prints it. semi_implicit: by the new one
schedule: constant  # or cosine, polynomial, cyclical: how λ falls during the run
radius: auto        # R of the radius taming, which leaves the gradient alone within R − 2
wall: auto          # A of the radius taming: at least the largest |h − mθ| within R
ssav_alpha: auto    # α and C of SSAV, which needs u + C − α|θ|² ≥ 1
ssav_c: auto
epsilon: 0.1        # ε of the theopoula taming
