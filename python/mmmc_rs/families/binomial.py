"""A binary response, or counts of events out of trials."""

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.checks.separation import separation_warnings, unit_separation_warnings
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.categories import level_codes
from mmmc_rs.design.expressions.evaluation import evaluate_labels
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.engine.spec import FamilySpec, Spec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response
from mmmc_rs.families.latent import with_latent_residuals
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import quoted


class Binomial(Family):
    """y ~ Binomial(trials, F(η)), written `y`, `y | trials(n)` or `cbind(yes, no)`."""

    name = "binomial"
    links = ("logit", "probit", "cloglog")
    additions = ("trials",)
    has_levels = True
    hazard = "chance"

    def read(self, table: Table) -> Response:
        response, call = self.left.response, self.left.additions.get("trials")
        paired = response.function == "cbind"
        if not paired and not call:
            return self._read_binary(table)
        if self.levels or (paired and call):
            raise ModelError("Use only one of cbind(yes, no), y | trials(n) and levels=.")
        if call:
            events = self.counts(response, table)
            trials = self.counts(call.arguments(count=1)[0][0], table)
            problem = f"{response.text} is above {call.text}"
            table.refuse(events > trials, problem, "There cannot be more events than trials.")
        else:
            events, others = (self.counts(part, table) for part in response.arguments(count=2)[0])
            trials = events + others
        return Response({"response": events, "trials": trials})

    def check(self, response: Response, design: Design) -> list[str]:
        events = response.arrays["response"]
        trials: Floats | float = response.arrays.get("trials", 1.0)
        high, low = events > 0, events < trials
        if not high.any() or not low.any():
            raise ModelError(
                f"The response {self.left.response.text} is constant: "
                f"{'every' if high.any() else 'no'} trial is an event."
            )
        by_units = unit_separation_warnings(design.terms, high, low)
        return separation_warnings(design.fixed, high, low) + by_units

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        return super().spec(response, design, parameters) | {"link": self.link}

    def engine_spec(
        self, response: Response, design: Design, scaling: Scaling, parameters: Parameters
    ) -> Spec:
        spec = super().engine_spec(response, design, scaling, parameters)
        return with_latent_residuals(self, spec, design, parameters)

    def _read_binary(self, table: Table) -> Response:
        name = self.left.response.text
        coded = evaluate_labels(self.left.response, table, self.state).compact()
        if "levels" not in self.state:
            found = self.levels or [spelling(label) for label in coded.labels[:20]]
            if len(found) == 1:
                raise ModelError(f"The response {name} is constant: it is always {found[0]!r}.")
            if len(found) > 2 and coded.labels.dtype.kind == "f" and coded.labels.max() <= 1:
                raise ModelError(
                    f"The response {name} is a proportion. Give the counts behind it, as "
                    "events | trials(n) or cbind(yes, no)."
                )
            if len(found) != 2:
                raise ModelError(
                    f"A binary response has two values, but {name} has {quoted(found[:5])}"
                    f"{' and more' * (len(found) > 5)}. For counts, write {name} | trials(n); "
                    "for categories, use family='ordinal' or 'multinomial'."
                )
            self.state["levels"] = found
        other, event = levels = self.state["levels"]
        events = level_codes(name, coded, levels, table).astype(float)
        return Response(
            {"response": events}, notes=[f"The event is {name} = {event}, not {other}."]
        )
