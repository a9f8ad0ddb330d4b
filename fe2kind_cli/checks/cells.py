"""Say where a mesh's cells stand for its shape only roughly. No stated error counts that."""

from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_NOTABLE_WARP = 1e-6  # of the area: less is the rounding of coordinates in single precision


def rough_cells(solution: Solution) -> list[Finding]:
    mesh, findings = solution.equation.domain, []
    if not isinstance(mesh, Mesh):
        return []
    if mesh.is_curved:
        sentence = "The mesh has curved cells, which are read by their corners. The errors are for that straight shape."
        findings.append(Finding(Code.CURVED_CELLS, sentence))
    if mesh.warp > _NOTABLE_WARP:
        sentence = (
            "Some quadrilaterals or polygons are warped, so they have no one area. Each is cut into triangles along "
            f"the diagonal that gives the least; the others would add {100 * mesh.warp:.2g}% to the whole."
        )
        findings.append(Finding(Code.WARPED_CELLS, sentence))
    return findings
