"""The XDMF index that shows the snapshots to ParaView and VisIt as one series."""

from html import escape
from pathlib import Path

from prsav.storage.files import FORMAT_VERSION, replace_text
from prsav.storage.snapshot import Snapshot

MARKER = '<Information Name="prsav_format_version"'

# VTK's XDMF 3 reader crashes if anything comes before the domain.
_DOCUMENT = f"""\
<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0">
  <Domain>
    {MARKER} Value="{FORMAT_VERSION}"/>
    <Grid Name="snapshots" GridType="Collection" CollectionType="Temporal">
{{entries}}    </Grid>
  </Domain>
</Xdmf>
"""
# Always a 3-D mesh: VTK lays a 2-D one in the y-z plane. Its points are listed, because VTK and VisIt take an
# origin and a spacing in opposite orders.
_ENTRY = """\
      <Grid Name="fields" GridType="Uniform">
        <Time Value="{time!r}"/>
        <Topology TopologyType="3DRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="VXVYVZ">
          {x}
          {y}
          {z}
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
          {values}
        </Attribute>
"""
_DATASET = '<DataItem Format="HDF" NumberType="Float" Precision="{size}" Dimensions="{shape}">{address}</DataItem>'
_MISSING_AXIS = '<DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="1">0</DataItem>'
# VTK cuts a piece out with three indices, which a 1-D or 2-D dataset lacks. A slab of all of it supplies them.
_WITH_THREE_AXES = """\
<DataItem ItemType="HyperSlab" NumberType="Float" Precision="{size}" Dimensions="{shape}">
            <DataItem Format="XML" NumberType="Int" Dimensions="3 {ndim}">{start_stride_count}</DataItem>
            {dataset}
          </DataItem>"""


class XdmfIndex:
    """The index of the snapshots below one folder. It remembers each, so that none is opened twice."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: list[tuple[float, str]] = []
        self._shapes: set[tuple[int, ...]] = set()

    def add(self, snapshot: Snapshot) -> None:
        source = snapshot.path.relative_to(self.path.parent.absolute()).as_posix()
        axes = dict.fromkeys("xyz", _MISSING_AXIS)
        for axis, count in zip("xyz", snapshot.shape, strict=False):
            axes[axis] = _dataset(source, axis, (count,), size=8)
        fields = (_FIELD.format(name=escape(name), values=_values(snapshot, source, name)) for name in snapshot.fields)
        entry = _ENTRY.format(time=snapshot.time, shape=_mesh_shape(snapshot), fields="".join(fields), **axes)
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


def _values(snapshot: Snapshot, source: str, name: str) -> str:
    """The data item of a field, with the mesh's three axes."""
    shape, size = snapshot.shape[::-1], snapshot.dtype.itemsize
    dataset, ndim = _dataset(source, name, shape, size), len(shape)
    if ndim == 3:
        return dataset
    slab = _spaced((0,) * ndim + (1,) * ndim + shape)
    return _WITH_THREE_AXES.format(
        size=size, shape=_mesh_shape(snapshot), ndim=ndim, start_stride_count=slab, dataset=dataset
    )


def _dataset(source: str, name: str, shape: tuple[int, ...], size: int) -> str:
    # Readers trim bytes beyond ASCII from an address's end, as if they were blanks. HDF5 ignores the added slash.
    address = f"{source}:/{name}" if name.isascii() else f"{source}:/{name}/"
    return _DATASET.format(size=size, shape=_spaced(shape), address=escape(address))


def _mesh_shape(snapshot: Snapshot) -> str:
    return _spaced((*snapshot.shape, 1, 1)[2::-1])


def _spaced(counts: tuple[int, ...]) -> str:
    return " ".join(map(str, counts))
