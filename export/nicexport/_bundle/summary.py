"""What an export prints."""

from collections.abc import Sequence

from nicrun._for_export import family, quality

from .writing import Exported

_PIXELS = 768 * 512


def lines(members: Sequence[Exported]) -> list[str]:
    """A family's members have their widths in common, as a rule, so one table stands for all."""
    if len(members) == 1:
        return [*_of_one(members[0]), *members[0].manifest.findings]
    found = _of_one(members[0])
    for at, member in zip(family.qualities(len(members)), members, strict=True):
        found.append(f"--quality {at:g} takes model {member.manifest.model_id}")
        found += (f"  {line}" for line in member.manifest.findings)
    return found


def _of_one(exported: Exported) -> list[str]:
    manifest = exported.manifest

    def row(label: str, parameters: int, graphs: list[str]) -> str:
        macs = sum(manifest.graphs[name].macs_per_pixel for name in graphs)
        return f"{label:24}{parameters:>12,}{macs / 1e3:>12.2f}{macs * _PIXELS / 1e9:>18.2f}"

    priors, totals = manifest.prior_graphs, exported.parameters
    return [
        f"{manifest.name}, model id {manifest.model_id}"
        + ", RANDOM WEIGHTS" * manifest.random_weights,
        *exported.chain,
        f"{'graph':24}{'parameters':>12}{'kMAC/pixel':>12}{'GMAC at 768x512':>18}",
        *(row(name, graph.parameters, [name]) for name, graph in manifest.graphs.items()),
        "totals, priors included",
        row("encoder", totals["encoder"], manifest.encoder_graphs + priors),
        *(row(f"decoder {d.name}", totals[d.graph], [*priors, d.graph]) for d in manifest.decoders),
        f"Agrees with PyTorch at untraced sizes. Largest error in log(scale): "
        f"{exported.scale_error:.1e}; epsilon: {quality.epsilon_range(manifest)}.",
    ]
