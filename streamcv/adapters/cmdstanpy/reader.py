"""One CmdStan chain: its output file, paired row by row with any diagnostic file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from streamcv.adapters.cmdstanpy.gradients import Gradients
from streamcv.adapters.cmdstanpy.stan_csv import StanCsv
from streamcv.alerts import about_controls, about_files
from streamcv.files.reading import Reader, Reading
from streamcv.files.text.lines import Head, Tail
from streamcv.gradients.pipeline import GradientOptions
from streamcv.run import SamplerColumns
from streamcv.state import Array

SAME_RUN = ("model", "seed", "id", "num_samples", "num_warmup", "thin")
"""The settings that an output file and its diagnostic file share."""
# A convention. CmdStan gives its version first, and this leaves room for lines put above it.
_MOST_LEADING_COMMENTS = 50
_DRAWS_TO_COMPARE = 20


class _FirstFile(NamedTuple):
    """What the other files of the run must match."""

    name: str
    settings: dict[str, str]
    names: list[str]
    """Of the values, and then of the coordinates."""
    columns: SamplerColumns


def recognises(head: Head) -> bool:
    return any("stan_version_major" in line.text for line in head.lines[:_MOST_LEADING_COMMENTS])


class StanReader(Reader):
    def __init__(
        self, output: Tail, name: str, reading: Reading, diagnostic: Tail | None = None
    ) -> None:
        super().__init__(output, name, reading)
        self.tails += [diagnostic] if diagnostic else []
        self._output, self._diagnostic = StanCsv(output), diagnostic and StanCsv(diagnostic)
        self._columns: SamplerColumns | None = None
        self._targets: list[int] = []
        self._gradients: Gradients | None = None
        self._taken, self._to_compare = 0, _DRAWS_TO_COMPARE

    @property
    def behind(self) -> bool:
        """Rows of one file are no backlog until the other file has theirs."""
        return all(file.rows or file.tail.waiting for file in self._files())

    def advance(self) -> None:
        for file in self._files():
            # The files drift apart. Reading only the one that is behind bounds the memory.
            if not file.rows and not file.ended:
                file.read()
        if self._columns is None and not self._begin():
            return
        if count := min(file.rows for file in self._files()):
            self._take(count)
        if any(file.ended and not file.rows for file in self._files()):
            self._end()

    def _files(self) -> list[StanCsv]:
        return [self._output, self._diagnostic] if self._diagnostic else [self._output]

    def _begin(self) -> bool:
        """Start the chain once the headers are there, which can be after the whole warm-up."""
        output, diagnostic, reading = self._output, self._diagnostic, self.reading
        if output.names and output.is_diagnostic:
            raise output.tail.fault(
                None, "it is a diagnostic file: give it with --diagnostic, beside its output file"
            )
        if diagnostic and output.names and not diagnostic.tail.path.exists():
            raise diagnostic.tail.fault(
                None, f"there is no such file, though the run of {output.tail.name} has begun"
            )
        for file in self._files():
            if not file.names and file.ended:
                reading.chains.note(about_files.no_header(file=file.tail.name))
                self.done = True
        if not all(file.names for file in self._files()):
            return False
        uses_program = reading.model is not None and reading.order != "0"
        if uses_program and "stepsize__" in output.names and not output.ended and not output.rows:
            # What its coordinates are shows only at a draw.
            return False
        coordinates = self._check_pair(diagnostic) if diagnostic else []
        if uses_program and "stepsize__" in output.names and output.rows:
            self._gradients = self._program()
            coordinates = coordinates or self._gradients.coordinates
        own = [name for name in output.names[: output.sampler_columns] if name in reading.select]
        names = own + output.names[output.sampler_columns :]
        if not names:
            raise output.tail.fault(None, "it has no column but the sampler's own")
        self._targets = [
            i for i, name in enumerate(output.names) if i >= output.sampler_columns or name in own
        ]
        self._columns = self._shared_columns(names, coordinates)
        self.open_chain(self.name, total=output.total_rows)
        reading.chains.recorders[self.name].amend(derived=True)
        source = (
            self._diagnostic.tail.name if self._diagnostic else self._gradients and "its program"
        )
        paired = f", with gradients from {source}" if source else ""
        reading.tell(f"{output.tail.name} is CmdStan output{paired}.")
        nothing = np.empty((0, len(names))), *np.empty((2, 0, len(coordinates)))
        reading.chains.add(self.name, self._columns.block(*nothing))
        return True

    def _program(self) -> Gradients:
        output, reading = self._output, self.reading
        key = (
            f"stan {output.settings.get('data.file')} {output.settings.get('seed')} {output.names}"
        )
        if key not in reading.shared:
            first = output.first_row()[output.sampler_columns :]
            with self._in_this_file():
                reading.shared[key] = Gradients(reading.model, reading.data, output, first)
        return reading.shared[key]

    @contextmanager
    def _in_this_file(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self._output.tail.fault(None, str(error)) from None

    def _check_pair(self, diagnostic: StanCsv) -> list[str]:
        output = self._output
        for key in SAME_RUN:
            if (ours := output.settings.get(key)) != (theirs := diagnostic.settings.get(key)):
                raise self._unpaired(None, f"one has {key} = {ours} and the other {theirs}")
        if "stepsize__" not in output.names or len(diagnostic.names) == diagnostic.sampler_columns:
            self.reading.chains.note(
                about_controls.no_gradients(reason="This run has no gradients")
            )
            self._diagnostic = None
            return []
        if not diagnostic.coordinates or diagnostic.sampler_columns != output.sampler_columns:
            raise diagnostic.tail.fault(
                None, "it is not a diagnostic file: it has no p_ and g_ columns"
            )
        return diagnostic.coordinates

    def _shared_columns(self, names: list[str], coordinates: list[str]) -> SamplerColumns:
        """The first file's, which the others must match."""
        output, reading = self._output, self.reading
        try:
            if "stan" not in reading.shared:
                reading.chains.hint = self._hint()
                own = self._gradients
                density = own.density(with_lengths=bool(self._diagnostic)) if own else None
                options = GradientOptions(reading.order, density=density)
                columns = SamplerColumns(names, coordinates, reading.select, options)
                columns.open(reading.chains, reading.files)
                reading.shared["stan"] = _FirstFile(
                    output.tail.name, output.settings, names + coordinates, columns
                )
        except ValueError as error:
            raise output.tail.fault(None, str(error)) from None
        first, settings, expected, columns = reading.shared["stan"]
        if (
            expected != names + coordinates
            and (expected == names or not coordinates)
            and expected[: len(names)] == names
        ):
            raise output.tail.fault(None, f"of it and {first}, only one has a diagnostic file")
        if settings.get("model") != output.settings.get("model") or expected != names + coordinates:
            raise output.tail.fault(
                None, f"it does not belong with {first}: they differ in model or columns"
            )
        if settings.get("data.file") != output.settings.get("data.file"):
            reading.chains.note(about_files.different_data(first=first, second=output.tail.name))
        return columns

    def _hint(self) -> str:
        if "stepsize__" not in self._output.names:
            return "A run with no NUTS has no gradients."
        is_command = self.reading.chains.options.entry_point == "command"
        if self._output.settings.get("diagnostic_file") and not is_command:
            return "For a gain, pass the run's folder, which has its diagnostic files."
        if self._output.settings.get("diagnostic_file"):
            return "For a gain, give the --diagnostic files too, or follow the run's folder."
        if is_command:
            return "For a gain, give the compiled program as --model, and its data as --data."
        return "For a gain, pass the compiled program as model=, and its data as data=."

    def _take(self, count: int) -> None:
        output, width = self._output, self._output.sampler_columns
        _, values = output.take(count, list(range(len(output.names))))
        z = gradient = np.empty((count, 0))
        if self._diagnostic:
            # The momenta, between z and the gradient, are not needed.
            end = len(self._diagnostic.names)
            d = (end - width) // 3
            lines, other = self._diagnostic.take(count, [*range(width + d), *range(end - d, end)])
            self._check_rows(lines, values[:, :width], other[:, :width])
            z, potential_gradient = np.hsplit(other[:, width:], 2)
            # The g_ columns are −∇ log π.
            gradient = -potential_gradient
        warmup = min(max(output.warmup_rows - self._taken, 0), count)
        self._taken += count
        divergent = (
            values[warmup:, output.names.index("divergent__")]
            if "divergent__" in output.names
            else ()
        )
        z, gradient = z[warmup:], gradient[warmup:]
        if self._gradients and not self._diagnostic:
            z = gradient = np.empty((0, len(self._gradients.coordinates)))
        # With a diagnostic file, a few draws show that the program is the right one.
        some = values[warmup:][: None if not self._diagnostic else self._to_compare]
        if self._gradients and len(some):
            with self._in_this_file():
                found = self._gradients.at(some[:, width:], some[:, 0])
            self._to_compare -= min(len(some), self._to_compare)
            z, gradient = (z, gradient) if self._diagnostic else found
        if self._columns:
            rows = values[warmup:, self._targets], z, gradient
            counts = {"warmup": warmup, "divergences": int(np.count_nonzero(divergent))}
            self.reading.chains.add(self.name, self._columns.block(*rows), **counts)

    def _check_rows(self, lines: Array, ours: Array, theirs: Array) -> None:
        same = ((ours == theirs) | (np.isnan(ours) & np.isnan(theirs))).all(axis=1)
        if not same.all():
            raise self._unpaired(
                int(lines[same.argmin()]), "their rows differ in lp__ or another sampler column"
            )

    def _unpaired(self, line: int | None, cause: str) -> ValueError:
        tail = self._files()[-1].tail
        return tail.fault(
            line,
            f"it does not belong with {self._output.tail.name}: {cause}. Give --diagnostic files "
            "in the order of the output files",
        )

    def _end(self) -> None:
        short = next(file for file in self._files() if file.ended and not file.rows)
        if short.has_trailer and any(file.rows for file in self._files()):
            raise self._unpaired(None, "one has more rows than the other")
        if short.has_trailer:
            self.finish()
        else:
            self.reading.chains.note(about_files.no_trailer(file=short.tail.name))
        self.done = True
