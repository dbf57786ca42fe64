"""The panel: segment the frame in view, teach by strokes, and save the model or the corrected labels."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Labels
from qtpy import QtWidgets as widgets
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtGui import QFontDatabase

from dprox.errors import InputError
from dprox.napari.layers import MEASURED, SCENE
from dprox.napari.scene import Scene
from dprox.napari.teacher import Labelled
from dprox.napari.workbench import Workbench

_MENUS = {
    "by": (("auto", "texture", "tone", "motion"), "What tells the phases apart."),
    "objects": (("auto", "dark", "bright", "0", "1", "2", "3"), "The phase that is counted and tracked."),
    "shape": (("auto", "round", "any"), "round splits objects that touch, and fills their bright centres."),
}
_BRUSHES = ("background", "phase 1", "phase 2", "phase 3")
_PAUSE = 50  # ms without a change of strokes or of frame, before the labels follow


class Panel(widgets.QWidget):
    """One computation runs at a time, off the interface's thread. The next takes what has changed since."""

    # Signals carry what the thread has to say over to the interface.
    progressed, ended = Signal(str), Signal(object)

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.bench: Workbench | None = None
        self._thread = ThreadPoolExecutor(1, "dprox")
        self._done: Callable[[Any], None] | None = None  # takes the result of what is running
        self._relearn = False  # whether the strokes or the menus have changed since the model was fitted
        self._tried: int | None = None  # the frame last given to the model
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE, timeout=self._follow)
        self._lay_out()
        self.progressed.connect(self.status.setText)
        self.ended.connect(self._finish, Qt.QueuedConnection)
        self.viewer.dims.events.point.connect(self._follow_soon)
        self.viewer.layers.events.inserted.connect(self._list_images)
        self.viewer.layers.events.removed.connect(self._list_images)
        self._list_images()

    @property
    def busy(self) -> bool:
        """Whether something is being computed, or is about to be."""
        return self._done is not None or self._timer.isActive()

    def _lay_out(self) -> None:
        form = widgets.QFormLayout(self)
        self.images = widgets.QComboBox()
        form.addRow("frames", self.images)
        self.menus: dict[str, widgets.QComboBox] = {}
        self.buttons: dict[str, widgets.QPushButton] = {}
        for name, (choices, tip) in _MENUS.items():
            self.menus[name] = menu = widgets.QComboBox(toolTip=tip)
            menu.addItems(choices)
            menu.currentTextChanged.connect(self._changed)
            form.addRow(name, menu)

        def button(text: str, action: Callable[[], None], tip: str) -> widgets.QPushButton:
            self.buttons[text] = widgets.QPushButton(text, toolTip=tip)
            self.buttons[text].clicked.connect(lambda: self._guarded(action))
            return self.buttons[text]

        form.addRow(
            button("Segment this frame", self._segment, "Fit a model, with the strokes if there are any.")
        )
        brushes = widgets.QGridLayout()
        for label, name in enumerate(_BRUSHES):
            tip = f"Paint examples of label {label}."
            brushes.addWidget(button(name, partial(self._take_brush, label), tip), *divmod(label, 2))
        form.addRow("paint", brushes)
        # Plain text, since messages quote the names of files and layers.
        self.status, self.warnings = (
            widgets.QLabel(wordWrap=True, textFormat=Qt.PlainText) for _ in range(2)
        )
        self.status.setText("Segment this frame, or paint examples of two phases.")
        self.warnings.setStyleSheet("color: #e69f00")
        form.addRow(self.status)
        form.addRow(self.warnings)
        form.addRow(button("Save model…", self._save_model, "To apply it to the whole stack."))
        form.addRow(button("Save labels…", self._save_labels, "The selected layer, with your corrections."))
        self.place = widgets.QComboBox()
        self.place.addItems(["on this machine", "on a cluster"])
        self.place.currentIndexChanged.connect(self._show_command)
        self._commands = ["", ""]
        self.command = widgets.QPlainTextEdit(
            readOnly=True, placeholderText="Save, and the command shows here."
        )
        self.command.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        form.addRow("run", self.place)
        form.addRow(self.command)

    def _list_images(self, event: Any = None) -> None:
        chosen = self.images.currentData()
        layers = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        self.images.clear()
        for layer in layers:
            self.images.addItem(layer.name, layer)
        self.images.setCurrentIndex(layers.index(chosen) if chosen in layers else 0)

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.status.setText("")
            self.warnings.setText(str(error))
            if not isinstance(error, InputError):
                raise

    def _workbench(self) -> Workbench:
        """That of the chosen image."""
        if (image := self.images.currentData()) is None:
            raise InputError("there are no frames; open a picture, a stack or a store first")
        if self.bench is None or self.bench.image is not image or not self.bench.intact:
            self.bench, self._relearn = Workbench(self.viewer, image), False
            self.bench.strokes.data.on_edit = self._changed
            self.viewer.dims.ndisplay = 2
        return self.bench

    def _take_brush(self, label: int) -> None:
        strokes = self.viewer.layers.selection.active = self._workbench().strokes
        strokes.visible = True  # which resets its mode
        strokes.selected_label, strokes.mode = label + 1, "paint"

    def _segment(self) -> None:
        bench, box = self._workbench(), widgets.QMessageBox
        question = "Discard your corrections of this frame?"
        if bench.corrected(bench.position) and box.question(self, "dprox", question) == box.Yes:
            bench.discard_corrections(bench.position)
        self._changed()

    def _changed(self, what: Any = None) -> None:
        self._relearn = True
        self._follow_soon()

    def _follow_soon(self, event: Any = None) -> None:
        self._timer.start()

    def _follow(self) -> None:
        """Bring the frame in view up to date, unless that is under way."""
        bench = self.bench
        if self._done is not None or bench is None or not bench.intact:
            return
        position = bench.position
        if self._relearn:
            choices = {name: menu.currentText() for name, menu in self.menus.items()}
            work = partial(bench.teacher.learn, position, bench.marks(), choices)
        elif bench.shown is not None and position != self._tried:
            work = partial(bench.teacher.apply, position, bench.shown.model)
        else:
            return
        self._relearn, self._tried = False, position
        self._start("Segmenting…", work, partial(self._labelled, bench))

    def _start(self, text: str, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        self.status.setText(text)
        self.warnings.setText("")
        self._await(done)
        self._thread.submit(work).add_done_callback(self.ended.emit)

    def _finish(self, future: Future) -> None:
        done = self._done
        assert done is not None
        self._await(None)
        self._follow_soon()
        self._guarded(lambda: done(future.result()))

    def _await(self, done: Callable[[Any], None] | None) -> None:
        """Nothing is saved while something is computed, so what is saved is what is seen."""
        self._done = done
        for name in ("Save model…", "Save labels…"):
            self.buttons[name].setEnabled(done is None)

    def _labelled(self, bench: Workbench, found: Labelled) -> None:
        if bench.shown is None or found.model is not bench.shown.model:
            self._show_command(commands=["", ""])  # it would apply the model as it was
        bench.show(found)
        kept = " This frame keeps your corrections." * bench.corrected(found.position)
        self.status.setText(f"{found.summary()}{kept}")
        self.warnings.setText("\n\n".join(found.warnings))

    def _ask_path(self, title: str, name: str) -> Path | None:
        suffix = Path(name).suffix
        dialog = widgets.QFileDialog(self, title, name, f"*{suffix}")
        dialog.setAcceptMode(widgets.QFileDialog.AcceptSave)
        dialog.setDefaultSuffix(suffix)
        return Path(dialog.selectedFiles()[0]) if dialog.exec() else None

    def _save_model(self) -> None:
        if self.bench is None or self.bench.shown is None:
            raise InputError("there is no model yet; press Segment first")
        teacher, model = self.bench.teacher, self.bench.shown.model
        if path := self._ask_path("Save the model", "model.json"):
            self._saved(teacher.scene.save_model(model, path, teacher.shape))

    def _save_labels(self) -> None:
        layer, bench = self.viewer.layers.selection.active, self.bench
        if not isinstance(layer, Labels) or layer.ndim > 3 or (bench and layer is bench.strokes):
            raise InputError("select the layer of labels or of objects that you corrected, then save it")
        data = layer.data[0] if layer.multiscale else layer.data
        data = data[None] if layer.ndim == 2 else data
        planes = bench.finished(layer) if bench and layer in (bench.labels, bench.objects) else iter(data)
        # A layer of objects names no phase to count, and one from elsewhere is left to `--by labels`.
        options = layer.metadata.get(MEASURED, {"objects": None}) or {"objects": "numbered"}

        def counted() -> Iterator[np.ndarray]:
            for at, plane in enumerate(planes):
                self.progressed.emit(f"Saving frame {at + 1:,} of {len(data):,}…")
                yield np.asarray(plane)

        if path := self._ask_path("Save the labels", "labels.tif"):
            scene = layer.metadata.get(SCENE, Scene())
            work = partial(scene.save_labels, counted(), data.shape, data.dtype, path, options)
            self._start("Saving…", work, self._saved)

    def _saved(self, commands: list[str]) -> None:
        self.status.setText("Saved. Run the command below.")
        self._show_command(commands=commands)

    def _show_command(self, index: int = 0, commands: list[str] | None = None) -> None:
        self._commands = commands or self._commands
        self.command.setPlainText(self._commands[self.place.currentIndex()])
