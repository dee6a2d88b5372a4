"""A sample of format version 1 had all its fields side by side, and knew a doubt by its words."""

from dataclasses import replace

from rareest._storage.schemas import Fields
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import (
    AdditiveSums,
    Counting,
    Durations,
    Families,
    FamilySums,
    Influence,
    Poisson,
    Report,
    Scores,
    VarianceModel,
)

WORDS = {
    "the budget of": Code.BUDGET,
    "at one selection": Code.DEGENERATE_SELECTION,
    "the proposal never draws": Code.CUT_OFF_PROPOSAL,
    "hardly moves": Code.STUCK_KERNEL,
    "lagged behind": Code.LAGGING,
    "path sampling disagrees": Code.PATH_SAMPLING,
    "many scores tie": Code.TIES,
    "reached max_steps": Code.CAPPED_PATHS,
    "exploded": Code.EXPLOSION,
    "did not reach rtol": Code.RTOL_MISSED,
    "cannot confirm": Code.UNCONFIRMED,
}


def upgrade_sample(old: Fields, version: int) -> Fields:
    notes = old["notes"]
    columns = old["columns"]
    new: Fields = dict.fromkeys(["scores", "durations", "influence", "additive"])
    new["log_weights"] = old["log_weights"]
    new["variance"] = _variance_model(old)
    new["families"] = Families(
        old["families"], old["n_families"], old["excess"], old["run_ends"], notes.get("log_factors")
    )
    new["states"] = replace(
        old["states"],
        are_paths=bool(notes.get("states_are_paths")),
        n_usable=0 if "is_stateless" in notes else notes.get("n_with_states"),
    )
    new["report"] = Report(
        old["n_calls"],
        tuple(Doubt(_code(message), message, start) for start, message in old["doubts"]),
        old["advice"],
        old["extinction"],
        old["log_unresolved"],
        notes.get("log_bound"),
    )
    if old["scores"] is not None:
        new["scores"] = Scores(old["scores"], old["threshold"], old["hits"], ceiling=old["ceiling"])
    if "dt" in notes and "steps" in columns:
        new["durations"] = Durations(columns["steps"], notes["dt"])
    if "stretch" in notes:
        new["influence"] = Influence(notes["stretch"], notes.get("witnesses"))
    if "backward" in columns:
        new["additive"] = AdditiveSums(columns["backward"], columns["genealogy"])
    return new


def _variance_model(old: Fields) -> VarianceModel:
    if old["n_trials"]:
        return Counting(old["n_trials"], old["exact_above"])
    return Poisson(old["poisson_rate"]) if old["poisson_rate"] else FamilySums(old["tilted"])


def _code(message: str) -> Code:
    return next((code for words, code in WORDS.items() if words in message), Code.OTHER)
