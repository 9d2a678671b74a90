"""How each vendor names its columns. All of them count a charging current as positive.

A name stands here as `headings.parse` leaves it: in lower case, with no unit, space or punctuation.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pytest_iecbat.config.logs import Role


@dataclass(frozen=True)
class Profile:
    vendor: str
    signs: str
    """Names that only this vendor uses. Those joined by + must all be there."""
    columns: Mapping[Role, str] = field(default_factory=dict)
    """The names for each role, best first. They come before the `COMMON` ones."""
    units: Mapping[Role, str] = field(default_factory=dict)
    """What the vendor's software uses when it names no unit."""
    nested: bool = False
    """Rows for cycles and steps may stand between the readings, which are then indented."""

    def names(self, role: Role) -> list[str]:
        return f"{self.columns.get(role, '')} {COMMON[role]}".split()


COMMON: dict[Role, str] = {
    "step": "stepcount stepindex stepnumber stepid stepno step schritt 工步号",
    "step_time": "steptime stepduration schrittdauer 工步时间",
    "date": "unixtime datetime dateandtime timestamp absolutetime realtime systime date datum",
    "time": "testtime totaltime elapsedtime runtime elapsed time zeit 总时间",
    "current": "current amps mamps i strom 电流",
    "voltage": "voltage volts cellvoltage potential u v spannung 电压",
    "state": "state status steptype stepname mode zustand 工步类型",
    "charge_capacity": "chargecapacity chargingcapacity",
    "discharge_capacity": "dischargecapacity dischargingcapacity",
    "capacity": "capacity netcapacity amphr mamphr 容量",
    "ambient": "ambienttemperature ambienttemp ambient tambient tamb chambertemperature "
    "chambertemp environmenttemperature airtemperature roomtemperature tenv",
    "surface": "surfacetemperature surfacetemperaturet1 surfacetemp celltemperature celltemp",
    "simulated": "simulated",
}
"""In the order in which roles choose their columns."""
UNIT_IN_NAME = {
    "amps": "A",
    "mamps": "mA",
    "volts": "V",
    "amphr": "Ah",
    "mamphr": "mAh",
    "ahaccu": "Ah",
}
_BASE: dict[Role, str] = {"current": "A", "voltage": "V", "capacity": "Ah"}

UNKNOWN = Profile("unknown", "")
PROFILES = (
    Profile(
        "Neware",
        "datapoint+totaltime datapoint+cumulativetime recordid recordindex recordnumber "
        "dchgcap relativetime index+status+timestamp steptype+totaltime",
        {
            "step_time": "time relativetime",
            "time": "totaltime cumulativetime",
            "current": "current cur",
            "voltage": "voltage vol",
            "capacity": "capacity cap",
            "charge_capacity": "chgcap",
            "discharge_capacity": "dchgcap",
        },
        {"voltage": "V", "step_time": "s"},
        nested=True,
    ),
    Profile(
        "Landt",
        "channelindex+stepname datetimeisostring",
        {"date": "datetimeisostring"},
    ),
    Profile(
        "Arbin",
        "datapoint+testtime stepindex+cycleindex+testtime",
        units=_BASE
        | {"time": "s", "step_time": "s", "charge_capacity": "Ah", "discharge_capacity": "Ah"},
    ),
    Profile(
        "Maccor",
        "dpttime cyc+rec cyclec cyclep",
        {
            "time": "testtime test",
            "step_time": "steptime step",
            "date": "dpttime",
            "state": "state md",
            "capacity": "cap",
            "ambient": "evtemp",
        },
        _BASE,
    ),
    Profile(
        "BioLogic",
        "ewe <ewe> ecell <ecell>",
        {
            "step": "ns",
            "current": "i <i>",
            "voltage": "ecell <ecell> ewe <ewe>",
            "capacity": "qqo capacity",
        },
    ),
    Profile(
        "Digatron",
        "progtime programtime programduration progrzeit ahaccu",
        {
            "time": "progtime programtime programduration progrzeit",
            "capacity": "ahaccu ahakku ahstep",
        },
        _BASE,
    ),
    Profile("Novonix", "runtime+potential"),
    Profile(
        "Basytec",
        "dataset+line line+command",
        {"step": "line", "step_time": "tstep", "state": "command", "capacity": "ah"},
    ),
    Profile("Bitrode", "exclude+loop amphours loopcounter", {"capacity": "amphours"}),
    Profile("Battery Data Format", "testtime+voltage+current"),
)


def profile_of(names: Collection[str]) -> Profile:
    for profile in PROFILES:
        if any(all(name in names for name in sign.split("+")) for sign in profile.signs.split()):
            return profile
    return UNKNOWN
