"""The XDMF index that shows the snapshots to ParaView and VisIt as one series."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

from prsav.storage.files import FORMAT_VERSION, replace_text
from prsav.storage.snapshot import Snapshot

MARKER = '<Information Name="prsav_format_version"'

_DOCUMENT = f"""\
<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0">
  {MARKER} Value="{FORMAT_VERSION}"/>
  <Domain>
    <Grid Name="snapshots" GridType="Collection" CollectionType="Temporal">
{{entries}}    </Grid>
  </Domain>
</Xdmf>
"""
# Always a 3-D mesh: VTK lays a 2-D one in the y-z plane.
_ENTRY = """\
      <Grid Name="fields" GridType="Uniform">
        <Time Value="{time!r}"/>
        <Topology TopologyType="3DCoRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="ORIGIN_DXDYDZ">
          <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{origin}</DataItem>
          <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{spacing}</DataItem>
        </Geometry>
{fields}      </Grid>
"""
# VTK reads a whole series of plain meshes with the shape of the first, but a series of groups one by one.
_GROUP = """\
      <Grid Name="snapshot" GridType="Collection" CollectionType="Spatial">
        <Time Value="{time!r}"/>
{entry}      </Grid>
"""
_FIELD = """\
        <Attribute Name="{name}" AttributeType="Scalar" Center="Node">
          <DataItem Format="HDF" NumberType="Float" Precision="{size}" Dimensions="{shape}">{data}</DataItem>
        </Attribute>
"""


class XdmfIndex:
    """The index of the snapshots below one folder. It remembers each, so that none is opened twice."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: list[tuple[float, str]] = []
        self._shapes: set[tuple[int, ...]] = set()

    def add(self, snapshot: Snapshot) -> None:
        source = snapshot.path.relative_to(self.path.parent.absolute()).as_posix()
        shape = _z_y_x(snapshot.shape, 1)
        fields = (
            _FIELD.format(
                name=escape(name),
                size=snapshot.dtype.itemsize,
                shape=shape,
                data=escape(f"{source}:/{name}"),
            )
            for name in snapshot.fields
        )
        origin = _z_y_x((float(points[0]) for points in snapshot.coordinates), 0.0)
        spacings = [spacing * snapshot.stride for spacing in snapshot.grid.spacing]
        spacing = _z_y_x(spacings, min(spacings))
        entry = _ENTRY.format(time=snapshot.time, shape=shape, origin=origin, spacing=spacing, fields="".join(fields))
        self._entries.append((snapshot.time, entry))
        self._shapes.add(snapshot.shape)

    def write(self) -> None:
        """Replace the file. Readers fail on a series of nothing, so then there is no file."""
        if not self._entries:
            self.path.unlink(missing_ok=True)
            return
        is_mixed = len(self._shapes) > 1
        entries = (_GROUP.format(time=time, entry=entry) if is_mixed else entry for time, entry in self._entries)
        replace_text(self.path, _DOCUMENT.format(entries="".join(entries)))


def _z_y_x(from_x: Iterable[float], filler: float) -> str:
    return " ".join(map(repr, [*from_x, filler, filler][2::-1]))
