"""Print combinations.md, from the tables by which a fit accepts or refuses its options."""

from inference.errors import flag
from inference.specify.combinations import CONFLICTS, MODELS, reason_for

SHOWN = (
    "counts",
    "ordinal",
    "below_limit",
    "slab",
    "prior_edges",
    "pair_covariate",
    "sample_size",
    "factors",
    "fdr",
    "bootstrap",
)

INTRODUCTION = """# What combines with what

This command lists the options and `--set` names that each method of one model takes.

    graphmodels models spike-and-slab

The table below shows the options that only some methods take. A number stands for the reason why a method refuses the
option. `make docs` writes this page from the code.
"""
OWN_OPTIONS = """`--group`, `--clusters` and `--predictors` each choose a model, so a fit takes only one of them. In
[a model of your own](own-model.md), the sampler combines any prior with any mean. Every model and method takes
[`--robust`, `--adjust`, `--subject`, `--lag`, `--time` and `--filtered`](plain-rows.md), and
[`--compositional`](compositions.md).
"""


def conflicts() -> str:
    """A line for each option and reason, with all the options that it excludes for that reason."""
    excluded: dict[tuple[str, str], list[str]] = {}
    for first, second, reason in CONFLICTS:
        excluded.setdefault((first, reason), []).append(f"`{flag(second)}`")
    lines = []
    for (first, reason), others in excluded.items():
        listed = others[0] if len(others) == 1 else "any of " + ", ".join(others)
        lines.append(f"- `{flag(first)}` and {listed}: {reason}.\n")
    return "".join(lines)


def page() -> str:
    reasons: list[str] = []

    def cell(option: str, model: str, method: str) -> str:
        if option in MODELS[model][method]:
            return "yes"
        reason = reason_for(option, model, method)
        if reason not in reasons:
            reasons.append(reason)
        return f"({reasons.index(reason) + 1})"

    rows = [["`--model`", "`--method`", *(f"`{flag(option)}`" for option in SHOWN)], ["---"] * (len(SHOWN) + 2)]
    for model, methods in MODELS.items():
        rows += [[f"`{model}`", f"`{method}`", *(cell(name, model, method) for name in SHOWN)] for method in methods]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    notes = "".join(f"{number}. {text[0].upper()}{text[1:]}.\n" for number, text in enumerate(reasons, 1))
    spike = "`bayesian-glasso` and `horseshoe` take `--prior-edges` once they have a spike, with `--set spike=0`.\n"
    return "\n".join(
        [INTRODUCTION, table, notes, spike, OWN_OPTIONS, "These options exclude each other.\n", conflicts()]
    )


if __name__ == "__main__":
    print(page(), end="")
