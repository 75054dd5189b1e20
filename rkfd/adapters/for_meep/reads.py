"""Note what a script reads of its runs, since that is what a measurement compares."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rkfd.adapters.for_meep.history import SUBTRACTED, FieldProbe, History, Monitor
from rkfd.adapters.for_meep.watch import watch_of
from rkfd.adapters.hooks import arguments_by_name

MOST_SAVED = 64  # how many saved monitors are remembered, for a later subtraction


class ReadNotes:
    """Handlers that note in a run's `History` which fields and monitors the script reads.

    Each is called in place of one of Meep's methods, and takes that `original` before its
    arguments.
    """

    def __init__(self) -> None:
        self._is_deciding_to_stop = False
        # The run and the monitor of saved flux data, keyed by the file's name or the array's `id`.
        # The array is kept too, so that its `id` is not reused.
        self._saved: dict[str | int, tuple[History, Monitor, Any]] = {}

    def handlers(self) -> list[tuple[str, str, Callable[..., Any]]]:
        """List the hooks for reading: (method of `Simulation`, its needed arguments, handler)."""
        return [
            ("get_field_point", "c pt", self._read_point),
            ("get_array", "component vol center size", self._read_array),
            ("get_farfield", "near2far x", self._read_far_point),
            ("get_farfields", "near2far where center size", self._read_far_box),
            ("output_farfields", "near2far where center size", self._read_far_box),
            ("output_component", "c", self._read_output),
            *((f"get_{x}_data", "flux", self._get_data) for x in ("flux", "mode")),
            *((f"save_{x}", "fname flux", self._save) for x in ("flux", "mode")),
        ]

    def subtractions(self) -> list[tuple[str, str, Callable[..., Any]]]:
        """List the hooks for subtracting a normalization run, in the form of `handlers`."""
        return [
            *(
                (f"load_minus_{x}_data", "flux fdata", self._subtract_data)
                for x in ("flux", "mode")
            ),
            *((f"load_minus_{x}", "fname flux", self._subtract_file) for x in ("flux", "mode")),
        ]

    def call_stop_condition(self, condition: Callable[[Any], bool], sim: Any) -> bool:
        """Evaluate a stopping condition, without noting what it reads as a result of the script."""
        self._is_deciding_to_stop = True
        try:
            return condition(sim)
        finally:
            self._is_deciding_to_stop = False

    def _note_read(self, sim: Any, component: int, center: Any, size: Any) -> None:
        """Note that the script has read a field component in this box. Materials are ignored."""
        meep, watch = import_module("meep"), watch_of(sim.fields)
        is_field = component not in (meep.Dielectric, meep.Permeability)
        if watch and watch.history and is_field and not self._is_deciding_to_stop:
            watch.history.note_read(FieldProbe(component, tuple(center), tuple(size)))

    def _read_point(
        self, original: Callable[..., Any], sim: Any, c: Any = None, pt: Any = None
    ) -> Any:
        """Handle `get_field_point`: note that the component `c` was read at the point `pt`."""
        value = original(sim, c, pt)
        self._note_read(sim, c, import_module("meep").Vector3(*pt), (0, 0, 0))
        return value

    def _read_array(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        """Handle `get_array`: note which component was read, and in which box."""
        values, given = (
            original(sim, *args, **keys),
            arguments_by_name(original, (sim, *args), keys),
        )
        volume = given["vol"]
        if volume or given["center"] is not None:
            volume = sim._volume_from_kwargs(volume, given["center"], given["size"])
        self._note_read(sim, given["component"], *_box_of(sim, volume))
        return values

    def _read_output(
        self, original: Callable[..., Any], sim: Any, c: int, *args: Any, **keys: Any
    ) -> None:
        """Handle `output_component`: note that the component `c` was read in the output volume."""
        original(sim, c, *args, **keys)
        volume = sim.output_volume and sim._volume_from_kwargs(sim.output_volume)
        self._note_read(sim, c, *_box_of(sim, volume))

    def _read_far_point(
        self, original: Callable[..., Any], sim: Any, near2far: Any, x: Any, *args: Any, **keys: Any
    ) -> Any:
        _note_far_points(sim, near2far, [x])
        return original(sim, near2far, x, *args, **keys)

    def _read_far_box(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        """Handle a read of far fields in a box, which nine points on its diagonal stand for."""
        values, given = (
            original(sim, *args, **keys),
            arguments_by_name(original, (sim, *args), keys),
        )
        center, size = _box_of(
            sim, sim._volume_from_kwargs(given["where"], given["center"], given["size"])
        )
        _note_far_points(sim, given["near2far"], [center + size.scale(x / 8) for x in range(-4, 5)])
        return values

    def read_ldos(self, original: Callable[..., Any], ldos: Any, fields: Any) -> None:
        """Handle an update of `dft_ldos`: note its first step and its frequencies."""
        original(ldos, fields)
        watch = watch_of(fields)
        if watch and watch.history and watch.history.ldos is None:
            watch.history.ldos = watch.history.end - 1, list(ldos.freq)

    def _get_data(self, original: Callable[..., Any], sim: Any, flux: Any) -> Any:
        data = original(sim, flux)
        self._remember(id(data.E), sim, flux, data.E)
        return data

    def _save(self, original: Callable[..., Any], sim: Any, fname: str, flux: Any) -> None:
        original(sim, fname, flux)
        self._remember(fname, sim, flux, None)

    def _remember(self, key: str | int, sim: Any, flux: Any, kept: Any) -> None:
        """Remember which run and monitor the flux data under `key` came from.

        `key` is a file's name or the `id` of the array `kept`. A later `load_minus_flux` looks it
        up.
        """
        watch = watch_of(sim.fields)
        if watch and watch.history and flux in watch.monitors:
            self._saved[key] = watch.history, watch.monitors[flux], kept
            if len(self._saved) > MOST_SAVED:
                del self._saved[next(iter(self._saved))]

    def _subtract_data(self, original: Callable[..., Any], sim: Any, flux: Any, fdata: Any) -> None:
        """Handle `load_minus_flux_data`: link the monitor to its normalization run, if known."""
        original(sim, flux, fdata)
        _note_subtraction(sim)
        if id(fdata.E) in self._saved:
            SUBTRACTED[flux] = self._saved[id(fdata.E)][:2]

    def _subtract_file(self, original: Callable[..., Any], sim: Any, fname: str, flux: Any) -> None:
        """Handle `load_minus_flux`: link the monitor to its normalization run, if known."""
        original(sim, fname, flux)
        _note_subtraction(sim)
        if fname in self._saved:
            SUBTRACTED[flux] = self._saved[fname][:2]


def _note_subtraction(sim: Any) -> None:
    watch = watch_of(sim.fields)
    if watch:
        watch.is_subtracted = True


def _note_far_points(sim: Any, near2far: Any, points: list[Any]) -> None:
    watch = watch_of(sim.fields)
    if watch and near2far in watch.monitors:
        watch.monitors[near2far].far_points.update(map(tuple, points))


def _box_of(sim: Any, volume: Any) -> tuple[Any, Any]:
    """Return the centre and the size of one of Meep's volumes, or of the whole cell for None."""
    meep = import_module("meep")
    volume = volume or sim.fields.total_volume()
    first, last = [0.0] * 3, [0.0] * 3
    for direction in range(meep.start_at_direction(volume.dim), meep.stop_at_direction(volume.dim)):
        first[direction % 3] = volume.in_direction_min(direction)
        last[direction % 3] = volume.in_direction_max(direction)
    low, high = meep.Vector3(*first), meep.Vector3(*last)
    return (low + high).scale(0.5), high - low
