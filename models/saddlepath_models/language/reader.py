"""Read a file from top to bottom, and assemble the model."""

import math
import re
from collections.abc import Mapping

from saddlepath_models.errors import ModelError
from saddlepath_models.graph.expressions import Kind, constant
from saddlepath_models.language import commands
from saddlepath_models.language.assembly import assemble
from saddlepath_models.language.calibration import CalibrationReader
from saddlepath_models.language.declarations import KINDS, Declarations
from saddlepath_models.language.equations import EquationReader
from saddlepath_models.language.estimated import read_prior
from saddlepath_models.language.macros import expand
from saddlepath_models.language.source import Source
from saddlepath_models.language.statements import Scanner, Statement, option_values
from saddlepath_models.model import Defaults, Model
from saddlepath_models.priors import Prior

_BLOCKS = {
    *("model", "initval", "endval", "histval", "steady_state_model", "shocks"),
    *("estimated_params", "occbin_constraints", *commands.SKIPPED_BLOCKS),
}
_COMMANDS = {
    *("predetermined_variables", "steady", "check", "stoch_simul", "verbatim"),
    *(*KINDS, *commands.SKIPPED_COMMANDS, *commands.REFUSED),
}
_MATLAB_OPENERS = {"if", "for", "while", "switch", "try", "parfor"}
_MATLAB_END = re.compile(r"(?:^|,)\s*end(?:if|for|while|switch|_try_catch)?\s*$")
_MATLAB_TARGETS = re.compile(r"(?:^|,)\s*(?:for\s+)?(?:(\w+)[^=,]*|\[([^\]]*)\]\s*)=(?!=)")
_SET_PARAMETER = re.compile(r"set_param_value\s*\(\s*'(\w+)'\s*,(.*)\)\s*", re.DOTALL)
_CHANGES_MODEL = re.compile(r"set_param_value|M_\.(params|Sigma_e)[^=;\n]*=(?!=)")


def read_model(
    name: str, files: Mapping[str, str], defines: Mapping[str, str] | None = None
) -> Model:
    """Read `files[name]`; the other entries are the files that it may include."""
    source = expand(name, files, defines or {})
    try:
        return _Reader(source).read()
    except RecursionError:
        raise ModelError(
            "the model's expressions are nested too deeply", source.locate(0)
        ) from None


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.scanner = Scanner(source)
        self.declarations = Declarations()
        self.equations = EquationReader(self.declarations)
        self.calibration = CalibrationReader(self.declarations)
        self.priors: dict[str, Prior] = {}
        self.skipped: dict[str, list[Statement]] = {}
        self.model_block: Statement | None = None
        self.endval: list[Statement] = []
        # Set by the first stoch_simul: the values in force there are the model's.
        self.defaults: Defaults | None = None
        self.matlab_depth = 0

    def read(self) -> Model:
        while (word := self.scanner.next_word()) is not None:
            assigns = self.scanner.at_assignment()
            if assigns and word in self.declarations.kinds:
                self._assignment(self.scanner.statement())
            elif not assigns and word.lower() in _BLOCKS:
                opening = self.scanner.statement()
                self._block(opening, list(self.scanner.block(opening)))
            elif not assigns and word.lower() in _COMMANDS:
                self._command(self.scanner.statement())
            else:
                self._matlab(self.scanner.matlab())
        if self.model_block is None:
            raise ModelError("the file has no model block", self.source.locate(0))
        if self.endval:
            self._skip("skipped endval", self.endval[0])
        self._fill_from_priors()
        return assemble(
            self.model_block,
            self.declarations,
            self.equations,
            self.calibration,
            tuple(self.priors.values()),
            self.defaults or Defaults(),
            self._notices(),
        )

    def _skip(self, notice: str, statement: Statement) -> None:
        self.skipped.setdefault(notice, []).append(statement)

    def _notices(self) -> list[str]:
        return [
            f"{found[0].locate()}: {notice}" + (f" (and {len(found) - 1} more)" * (len(found) > 1))
            for notice, found in self.skipped.items()
        ]

    def _in_force(self, statement: Statement) -> bool:
        """Whether a statement that sets values counts."""
        if self.defaults is not None:
            self._skip("skipped a value set after the first stoch_simul", statement)
            return False
        if self.matlab_depth:
            cause = "this depends on MATLAB's control flow, which is never run; use @#if or @#for"
            raise statement.error(cause)
        return True

    def _assignment(self, statement: Statement) -> None:
        if self.declarations.kinds[statement.word] is not Kind.PARAMETER:
            self._skip("skipped an assignment to a variable outside any block", statement)
        elif self._in_force(statement):
            self.calibration.assign(statement)

    def _block(self, opening: Statement, body: list[Statement]) -> None:
        match word := opening.word.lower():
            case "model":
                self.model_block = self.model_block or opening
                self.equations.read_model(opening, body)
            case "occbin_constraints":
                self.equations.read_regimes(body)
            case "steady_state_model":
                self.calibration.read_closed_form(body)
            case "estimated_params":
                for statement in body:
                    if prior := read_prior(statement, self.declarations, self.calibration):
                        self.priors[prior.name] = prior
                    else:
                        self._skip("skipped a measurement error", statement)
            case _ if word in commands.SKIPPED_BLOCKS:
                self._skip(f"skipped {word}", opening)
            case _ if not self._in_force(opening):
                pass
            case "initval":
                self.calibration.read_initval(body)
            case "histval":
                self.calibration.read_histval(body)
            case "endval":
                self.endval += body
            case _:
                overwrite = "overwrite" in option_values(opening.parse("command"))
                for statement in self.calibration.read_shocks(body, overwrite):
                    self._skip("skipped a deterministic shock or a measurement error", statement)

    def _command(self, statement: Statement) -> None:
        match word := statement.word.lower():
            case _ if word in KINDS:
                self.declarations.declare(statement)
                for name in self.declarations.deterministic:
                    if not self.calibration.has_value(name):
                        self.calibration.set_parameter(name, constant(0))
            case _ if word in commands.REFUSED:
                raise statement.error(f"{word}: {commands.REFUSED[word]}")
            case "predetermined_variables":
                if self.model_block:
                    raise statement.error("predetermined_variables must precede the model block")
                self.declarations.predetermined.update(self._listed_variables(statement))
            case "steady" | "check":
                if self.defaults is None:
                    self.calibration.run_steady()
            case "stoch_simul" if self.defaults is None:
                self._stoch_simul(statement)
            case "verbatim":
                self._foreign(self.scanner.verbatim(statement))
            case _:
                self._skip(f"skipped {word}", statement)

    def _listed_variables(self, statement: Statement) -> tuple[str, ...]:
        names = [name for name in statement.parse("command").children[1:] if isinstance(name, str)]
        return tuple(self.declarations.expect(statement, x, Kind.VARIABLE) for x in names)  # type: ignore[arg-type]

    def _stoch_simul(self, statement: Statement) -> None:
        options = option_values(statement.parse("command"))
        for option in sorted(options.keys() & commands.REPORTING_OPTIONS.keys()):
            self._skip(f"ignored {option}: {commands.REPORTING_OPTIONS[option]}", statement)

        def whole(option: str, default: int) -> int:
            text = str(options.get(option, default))
            if not re.fullmatch("[0-9]{1,6}", text):
                raise statement.error(f"the option '{option}' must be a whole number")
            return int(text)

        # Dynare expands around endval's steady state when the file has one.
        self.calibration.read_initval(self.endval)
        self.endval = []
        order = whole("order", 1 if self.equations.declared_linear else 2)
        self.defaults = Defaults(order, whole("irf", 40) or 40, self._listed_variables(statement))

    def _matlab(self, statement: Statement) -> None:
        if self.defaults is None and not self.matlab_depth:
            setter = _SET_PARAMETER.fullmatch(statement.text)
            if setter and self.declarations.kinds.get(setter[1]) is Kind.PARAMETER:
                value = Statement(setter[2], statement.offset + setter.start(2), self.source)
                formula = self.calibration.expression(value, value.parse("expression"))
                self.calibration.set_parameter(setter[1], formula)
                return
            if self.calibration.assign_helper(statement):
                return
        self.matlab_depth += statement.word in _MATLAB_OPENERS
        self.matlab_depth -= bool(self.matlab_depth and _MATLAB_END.search(statement.text))
        self._foreign(statement)

    def _foreign(self, statement: Statement) -> None:
        self._skip("skipped MATLAB code", statement)
        if self.defaults is not None:
            return
        code = re.sub(r"%.*", "", statement.text)
        if _CHANGES_MODEL.search(code):
            raise statement.error("this MATLAB code changes the model, and MATLAB is never run")
        for line in re.split(r"[;\n]", code):
            for targets in _MATLAB_TARGETS.findall(line):
                for name in re.findall(r"\w+", " ".join(targets)):
                    self.calibration.forget_helper(name, statement)

    def _fill_from_priors(self) -> None:
        """What only `estimated_params` gives a value starts where estimation would start it."""
        if self.defaults is not None:
            return
        for name, prior in self.priors.items():
            start = prior.mean if math.isnan(prior.initial) else prior.initial
            kind = self.declarations.kinds.get(name)
            if math.isnan(start):
                start = (prior.third + prior.fourth) / 2
            if kind is Kind.SHOCK:
                self.calibration.default_std(name, start)
            elif kind is Kind.PARAMETER and not self.calibration.has_value(name):
                self.calibration.set_parameter(name, constant(start))
