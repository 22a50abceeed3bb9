"""A limit on the depth of a user's recursive functions. Compiled code has none, and would overflow its stack.

Each function that can reach itself gets a last argument that counts the calls above it.
"""

import ast
import copy

MOST_DEPTH = 3000
_DEPTH = "_calls_above"
_GUARD = f"if {_DEPTH} > {MOST_DEPTH}: raise RecursionError('maximum recursion depth exceeded')"


def add_guards(tree: ast.Module) -> None:
    _split_off_signatures(tree)
    recursive = _recursive_definitions(tree)
    guarded = {name: node for name, node in recursive.items() if isinstance(node, ast.FunctionDef) and _can_guard(node)}
    for function in guarded.values():
        _add_guard(function, set(guarded))


def unguarded_names(source: bytes) -> list[str]:
    """The recursive functions that cannot take a guard, such as a lambda. They must not be compiled."""
    tree = ast.parse(source)
    _split_off_signatures(tree)
    recursive = _recursive_definitions(tree)
    return [name for name, node in recursive.items() if not (isinstance(node, ast.FunctionDef) and _can_guard(node))]


def _split_off_signatures(tree: ast.Module) -> None:
    """A signature leaves no room for another argument, so the recursion moves to a twin that has none."""
    for function in _recursive_definitions(tree).values():
        match function:
            case ast.FunctionDef(decorator_list=[ast.Call(args=[_]) as decorator]) if _is_numba(decorator.func):
                twin = copy.deepcopy(function)
                twin.name = f"_recursive_{function.name}"
                twin.decorator_list = [ast.copy_location(ast.Call(decorator.func, [], decorator.keywords), decorator)]
                for call in _calls(twin).get(function.name, []):
                    call.func = ast.copy_location(ast.Name(twin.name, ast.Load()), call.func)
                arguments = ", ".join(argument.arg for argument in function.args.args)
                function.body = [_placed_at(function, f"return {twin.name}({arguments})")]
                tree.body.insert(tree.body.index(function), twin)


def _placed_at(function: ast.FunctionDef, text: str) -> ast.stmt:
    statement = ast.parse(text).body[0]
    for node in ast.walk(statement):
        ast.copy_location(node, function)
    return statement


def _recursive_definitions(tree: ast.Module) -> dict[str, ast.AST]:
    definitions: dict[str, ast.AST] = {}
    for statement in tree.body:
        match statement:
            case ast.FunctionDef(name=name):
                definitions[name] = statement
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Lambda()):
                definitions[name] = statement.value
    callees = {name: set(_calls(node)) & definitions.keys() for name, node in definitions.items()}
    return {name: node for name, node in definitions.items() if _reaches_itself(name, callees)}


def _calls(function: ast.AST) -> dict[str, list[ast.Call]]:
    """The calls within a function, by the name that they call."""
    calls: dict[str, list[ast.Call]] = {}
    for node in ast.walk(function):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            calls.setdefault(node.func.id, []).append(node)
    return calls


def _reaches_itself(name: str, callees: dict[str, set[str]]) -> bool:
    reached = set(callees[name])
    waiting = list(reached)
    while waiting:
        further = callees[waiting.pop()] - reached
        reached |= further
        waiting += further
    return name in reached


def _can_guard(function: ast.FunctionDef) -> bool:
    """Another argument would upset most decorators, and a Numba signature."""
    has_fixed_arguments = function.args.vararg is None and function.args.kwarg is None
    return has_fixed_arguments and all(map(_is_numba_without_signature, function.decorator_list))


def _is_numba_without_signature(decorator: ast.expr) -> bool:
    if isinstance(decorator, ast.Call):
        return not decorator.args and _is_numba(decorator.func)
    return _is_numba(decorator)


def _is_numba(decorator: ast.expr) -> bool:
    return ast.unparse(decorator) in ("njit", "jit", "numba.njit", "numba.jit", "nb.njit", "nb.jit")


def _add_guard(function: ast.FunctionDef, guarded: set[str]) -> None:
    for name, calls in _calls(function).items():
        for call in calls if name in guarded else ():
            call.keywords.append(
                ast.keyword(_DEPTH, ast.BinOp(ast.Name(_DEPTH, ast.Load()), ast.Add(), ast.Constant(1)))
            )
    function.args.args.append(ast.arg(_DEPTH))
    function.args.defaults.append(ast.Constant(0))
    function.body.insert(0, _placed_at(function, _GUARD))
