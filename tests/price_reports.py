"""Synthetic price files in each market's layout, written from known periods."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

EASTERN, CENTRAL = "America/New_York", "America/Chicago"
US_DAYS = ("2024-02-03", "2024-03-10", "2024-11-03")
US = "%m/%d/%Y %H:%M:%S"
NODES = ("A", "B")


def flag(start):
    return "Y" if start.fold else "N"


def elapsed(start, minutes):
    return (start - start.normalize()) // pd.Timedelta(minutes=minutes) + 1


def utc(time, form=US):
    return time.tz_convert("UTC").strftime(form)


@dataclass(frozen=True)
class Report:
    name: str
    zone: str
    minutes: int
    header: str
    # From a period's start and end, a node and its price.
    row: Callable
    days: tuple[str, ...] = US_DAYS
    above: str = ""
    below: str = ""
    # Whether one row says which pass of a doubled hour it is in.
    marks_repeat: bool = True

    def starts(self, day):
        ends = (pd.Timestamp(day) + pd.Timedelta(days=after) for after in (0, 1))
        first, last = (end.tz_localize(self.zone, nonexistent="shift_forward") for end in ends)
        return pd.date_range(first, last, freq=f"{self.minutes}min", inclusive="left")

    def rows(self, day):
        """Period k of the day has the price 100 + k at A, and 1100 + k at B."""
        length = pd.Timedelta(minutes=self.minutes)
        return [
            self.row(start, start + length, node, 100 + 1000 * at + period)
            for period, start in enumerate(self.starts(day))
            for at, node in enumerate(NODES)
        ]

    def write(self, folder, day, rows=None, *, header=None, name=None):
        date = pd.Timestamp(day)
        path = folder / (name or self.name.format(date))
        rows = self.rows(day) if rows is None else rows
        lines = [self.above.format(date), header or self.header, *rows, self.below]
        path.write_text("\n".join(filter(None, lines)) + "\n")
        return path


NYISO = (
    "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),"
    "Marginal Cost Congestion ($/MWHr)"
)
SPP = "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP,MLC,MCC,MEC"
PJM = (
    "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,"
    "total_lmp_{0},congestion_price_{0}"
)
CAISO = (
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,"
    "NODE_ID,NODE,MARKET_RUN_ID,LMP_TYPE,"
)
ISONE = (
    "H,Date,Hour Ending,Location ID,Location Name,Location Type,Locational Marginal Price,"
    "Energy Component,Congestion Component,Marginal Loss Component"
)


def spp_row(start, end, node, price):
    return f"{end:{US}},{utc(end)},{node},P{node},{price},0,{price - 9},9"


def pjm_row(start, end, node, price):
    form = "%m/%d/%Y %I:%M:%S %p"
    return f"{utc(start, form)},{start:{form}},{ord(node)},{node},{price},0"


def caiso_row(run, part="LMP"):
    form = "%Y-%m-%dT%H:%M:%S-00:00"
    return lambda start, end, node, price: (
        f"{utc(start, form)},{utc(end, form)},{start:%Y-%m-%d},{start.hour + 1},0,{node},{node},"
        f"{run},{part},{price}"
    )


def isone_row(start, end, node, price):
    hour = f"{start.hour + 1:02}{'X' * start.fold}"
    return f"D,{start:%m/%d/%Y},{hour},{ord(node)},{node},NETWORK NODE,{price},9,{price - 9},0"


REPORTS = {
    "cenace": Report(
        "PML_MDA.csv",
        "America/Mexico_City",
        60,
        "Fecha,Hora,Clave del nodo,Precio marginal local ($/MWh)",
        lambda start, end, node, price: f"{start:%d/%m/%Y},{elapsed(start, 60)},{node},{price}",
        ("2017-02-03", "2017-04-02", "2017-10-29"),
    ),
    "nyiso day-ahead": Report(
        "{:%Y%m%d}damlbmp_zone.csv",
        EASTERN,
        60,
        NYISO,
        lambda start, end, node, price: (
            f"{start:%m/%d/%Y %H:%M},{node},{ord(node)},{price},0,{9 - price}"
        ),
        marks_repeat=False,
    ),
    "nyiso real-time": Report(
        "{:%Y%m%d}realtime_zone.csv",
        EASTERN,
        5,
        NYISO,
        lambda start, end, node, price: f"{end:{US}},{node},{ord(node)},{price},0,{9 - price}",
        marks_repeat=False,
    ),
    "spp day-ahead": Report("DA-LMP-SL-{:%Y%m%d}0100.csv", CENTRAL, 60, SPP, spp_row),
    "spp real-time": Report("RTBM-LMP-SL-{:%Y%m%d}.csv", CENTRAL, 5, SPP, spp_row),
    "spp daily": Report(
        "daily.csv",
        CENTRAL,
        5,
        "Interval,GMT Interval,Settlement Location Name,PNODE Name,LMP,MLC,MCC,MEC",
        spp_row,
    ),
    "pjm day-ahead": Report("a.csv", EASTERN, 60, PJM.format("da"), pjm_row),
    "pjm five-minute": Report("rt_fivemin_hrl_lmps.csv", EASTERN, 5, PJM.format("rt"), pjm_row),
    "caiso day-ahead": Report("a.csv", "America/Los_Angeles", 60, CAISO + "MW", caiso_row("DAM")),
    "caiso five-minute": Report(
        "b.csv", "America/Los_Angeles", 5, CAISO + "VALUE", caiso_row("RTM")
    ),
    "ercot day-ahead": Report(
        "a.csv",
        CENTRAL,
        60,
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda start, end, node, price: (
            f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{node}, {price},{flag(start)}"
        ),
    ),
    "ercot buses": Report(
        "a.csv",
        CENTRAL,
        60,
        "DeliveryDate,HourEnding,BusName,LMP,DSTFlag",
        lambda start, end, node, price: (
            f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{node},{price},{flag(start)}"
        ),
    ),
    "ercot real-time": Report(
        "b.csv",
        CENTRAL,
        15,
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,SettlementPointPrice,DSTFlag",
        lambda start, end, node, price: (
            f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},"
            f"{node},RN,{price},{flag(start)}"
        ),
    ),
    "ercot sced": Report(
        "c.csv",
        CENTRAL,
        5,
        "SCEDTimestamp,RepeatedHourFlag,SettlementPoint,LMP",
        lambda start, end, node, price: f"{start:{US}},{flag(start)},{node},{price}",
    ),
    "isone day-ahead": Report(
        "WW_DALMP_ISO_{:%Y%m%d}.csv",
        EASTERN,
        60,
        ISONE,
        isone_row,
        above="C,Day-Ahead Hourly LMP Report\nC,Report for: {0:%m/%d/%Y} - {0:%m/%d/%Y}",
        below="T,48 lines",
    ),
    "isone real-time": Report(
        "lmp_rt_final_{:%Y%m%d}.csv", EASTERN, 60, ISONE, isone_row, below="T,48 lines"
    ),
    "isone five-minute": Report(
        "lmp_5min_{:%Y%m%d}_00-04.csv",
        EASTERN,
        5,
        "H,Local Time,Location ID,LMP,Energy Component,Congestion Component,Loss Component",
        lambda start, end, node, price: f"D,{start:%H:%M:%S},{node},{price},9,{price - 9},0",
        above="C,Five-Minute LMP Report\nC,Report generated: 12/30/2024 04:01:00 EST",
        below="T,576 lines",
        marks_repeat=False,
    ),
    "chile": Report(
        "cmg.tsv",
        "America/Santiago",
        60,
        "barra_mnemotecnico\tfecha\thora\tcosto_en_dolares\tcosto_en_pesos\tnombre",
        lambda start, end, node, price: (
            f"BA0{node}\t{start:%Y-%m-%d}\t{start.hour + 1 + start.fold}\t{price},0\t0,5\t{node}"
        ),
        ("2023-02-03", "2023-09-03", "2023-04-01"),
    ),
    "new zealand": Report(
        "{:%Y%m%d}_FinalEnergyPrices.csv",
        "Pacific/Auckland",
        30,
        "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
        lambda start, end, node, price: f"{start:%Y-%m-%d},{elapsed(start, 30)},{node},{price}",
        ("2024-02-03", "2024-09-29", "2024-04-07"),
    ),
    "vspd": Report(
        "PublishedEnergyPrices_TP.csv",
        "Pacific/Auckland",
        30,
        "DateTime,TradingPeriod,Pnodename,vSPDDollarsPerMegawattHour",
        lambda start, end, node, price: (
            f"{start:%d-%b-%Y %H:%M},TP{elapsed(start, 30)},{node},{price}"
        ),
        ("2024-02-03", "2024-09-29", "2024-04-07"),
    ),
    "gridstatus": Report(
        "a.csv",
        CENTRAL,
        15,
        "Time,Interval Start,Interval End,Market,Location,Location Type,SPP",
        lambda start, end, node, price: (
            f"{start},{start},{end},REAL_TIME_15_MIN,{node},Hub,{price}"
        ),
    ),
}
