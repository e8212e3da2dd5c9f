"""What the console calls the names that events and documents use."""

from service.rendering.polish import ITEMS
from service.web.language import N_, Language

_WORDS = {
    # Charges and figures.
    "gas": N_("Gas"), "subscription": N_("Subscription"), "distribution_variable": N_("Variable distribution fee"),
    "distribution_fixed": N_("Fixed distribution fee"), "overrun": N_("Capacity overrun"),
    "restriction_penalty": N_("Penalty for ignoring a restriction"), "service": N_("Service"),
    "illegal_offtake": N_("Illegal offtake"), "connection": N_("Connection"),
    "restriction_bonus": N_("Bonus for a restriction"), "interruption_bonus": N_("Bonus for an interruption"),
    "quality_bonus": N_("Bonus for gas quality"), "service_bonus": N_("Bonus for a missed standard"),
    "correction_limit": N_("Waived part of a correction"), "advance_set_off": N_("Instalment set off"),
    "net": N_("Net"), "vat": "VAT", "gross": N_("Gross"), "m3": "m³", "kwh": "kWh", "wk": "Wk",
    "period end": N_("End of the period"), "basis": N_("Basis"), "brought_forward": N_("Brought forward"),
    "payable": N_("Payable"), "carried_forward": N_("Carried forward"),
    # States.
    "actual": N_("measured"), "estimated": N_("estimated"), "cancelled": N_("cancelled"), "advance": N_("instalment"),
    "one_off": N_("one-off"), "billed": N_("billed"), "held": N_("held"), "not_yet_due": N_("waiting"),
    "retracted": N_("retracted"), "overruled": N_("overruled"), "partly overruled": N_("partly overruled"),
    "waiting": N_("awaits approval"), "rejected": N_("rejected"), "open": N_("open"), "retried": N_("retried"),
    "dismissed": N_("dismissed"), "reader": N_("reader"), "operator": N_("operator"), "customer": N_("customer"),
    "check": N_("check"),
    # Holds.
    "no_tariff": N_("No tariff"), "no_group": N_("No group fits"), "no_rate": N_("No rate"),
    "no_capacity": N_("No capacity"), "no_reading": N_("No reading"), "reading_decreased": N_("The register fell"),
    "reading_after_removal": N_("Read after removal"), "reading_before_installation": N_("Read before installation"),
    "recordings_exceed_register": N_("Recordings exceed the register"), "unknown_meter": N_("Unknown meter"),
    "overlapping_contracts": N_("Contracts overlap"), "implausible_volume": N_("Implausible volume"),
    "no_calorific_value": N_("No calorific value"), "no_reference_price": N_("No reference price"),
    "incomplete_event": N_("Incomplete report"), "waits_for_held_bill": N_("Waits for another bill"),
    # Unmatched events.
    "no_contract": N_("No contract"), "unknown_contract": N_("Unknown contract"),
    "after_contract": N_("After the contract"), "end_before_start": N_("End before start"),
    "no_recorder": N_("No recorder"), "missed_retraction": N_("Missed retraction"),
    "unknown_tariff": N_("Unknown tariff"), "unknown_group": N_("Unknown group"), "near_miss": N_("Mistyped name"),
    "dated_ahead": N_("Dated in the future"),
    # Flags.
    "group_misfit": N_("The group does not fit"), "group_outgrown": N_("The group is outgrown"),
    "capacity_change_forbidden": N_("Forbidden change of capacity"),
    "short_term_not_allowed": N_("Short term not allowed"), "price_above_maximum": N_("Price above the maximum"),
    "declaration_refused": N_("Declaration refused"), "declaration_ignored": N_("Declaration not applied"),
    "advances_too_frequent": N_("Instalments too frequent"), "advances_not_allowed": N_("Instalments not allowed"),
    "no_forecast": N_("Nothing to forecast from"), "customer_not_protected": N_("Customer not protected"),
    "capacity_above_connection": N_("Capacity above the connection's"),
    "share_without_distribution": N_("Share with no distribution"),
    "penalty_not_measurable": N_("Penalty cannot be measured"),
    "bonus_awaits_reference_price": N_("Bonus awaits a reference price"),
    "handover_not_read": N_("No reading on the day of moving in"),
    "billed_history_changed": N_("History billed elsewhere has changed"),
    # Terms and causes.
    "area": N_("area"), "sale": N_("sale"), "distribution": N_("distribution"), "capacity": N_("capacity"),
    "hourly": N_("recorder"), "cycle": N_("cycle"), "excise": N_("excise"), "annual_m3": N_("annual use"),
    "monthly": N_("monthly"), "readings": N_("readings"), "yes": N_("yes"), "no": N_("no"),
    "gas_price": N_("Gas price"), "gas_price_excise": N_("Gas price with excise"), "variable": N_("Variable rate"),
    "fixed": N_("Fixed rate"), "moved_out": N_("moved out"), "seller_changed": N_("changed seller"),
    "terminated": N_("terminated early"), "failure": N_("failure"), "fire": N_("fire"), "repair": N_("repair"),
    "maintenance": N_("maintenance"), "connection_works": N_("connection works"), "gas_change": N_("change of gas"),
    "pressure_drop": N_("drop in pressure"), "other": N_("other"), "consent": N_("the operator's consent"),
    "network_failure": N_("network failure"), "agreed_works": N_("agreed works"), "force_majeure": N_("force majeure"),
    # Kinds of table.
    "recordings": N_("recordings"), "meters": N_("meters"), "contracts": N_("contracts"),
    "calorific values": N_("calorific values"), "a point's calorific values": N_("a point's calorific values"),
    "no table": N_("no table"), "JSON": "JSON",
    # Events and actions with no sentence of their own.
    "allocation.declared": N_("Shares of the gas were declared"), "group.declared": N_("A group was declared"),
    "advances.agreed": N_("Instalments were agreed"), "refund.requested": N_("A refund was requested"),
    "prepayment.made": N_("A prepayment was made"), "resale.declared": N_("Resale was declared"),
    "meter.verification_expired": N_("The meter's verification expired"),
    "calorific_value.measured": N_("The calorific value was measured"),
    "quality.measured": N_("The gas quality was measured"), "standard.missed": N_("A service standard was missed"),
    "illegal_offtake.found": N_("Illegal offtake was found"), "connection.agreed": N_("A connection was agreed"),
    "profile.published": N_("A seasonal profile was published"), "event.retracted": N_("An entry was retracted"),
    "notice.withdrawn": N_("A notice no longer applies"), "files.ingested": N_("A file was imported"),
    "events.entered": N_("An entry was made"), "events.retracted": N_("An entry was retracted"),
    "run.requested": N_("The billing was run"), "replay.started": N_("A replay was started"),
    "fact.withheld": N_("A publication was kept for a preview"), "fact.escalated": N_("A publication awaits approval"),
    "fact.approved": N_("A publication was approved"), "fact.rejected": N_("A publication was rejected"),
    "flag.acknowledged": N_("A flag was acknowledged"), "dead_letter.retried": N_("A dead letter was retried"),
    "dead_letter.dismissed": N_("A dead letter was dismissed"),
}  # fmt: skip


def word(language: Language, name: str) -> str:
    """A service or a standard of a tariff is named as a statement names it."""
    if name in _WORDS:
        return language.say(_WORDS[name])
    return (language.code == "pl" and ITEMS.get(name)) or name.replace("_", " ")
