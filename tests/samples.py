"""Small synthetic files, in the layouts of other programs and of markets."""

RAW = """0, 100.0, 33, 0, 0, 60.0
A synthetic case

1,'ONE', 230.0,3,1,1,1,1.0,0.0
2,'TWO', 230.0,1,1,1,1,1.0,0.0
0
2,'1',1,1,1,50.0,10.0,0,0,0,0,1,1
2,'2',0,1,1,99.0,10.0,0,0,0,0,1,1
0
0
1,'1',50.0,0.0,99.0,-99.0,1.0,0,100.0,0,1,0,0,1,1,100.0,80.0,0.0
0
1,2,'1',0.01,0.1,0.02,70.0,0,0,0,0,0,0,1
0
0
"""


LINEAR = "2 0 0 2 10 0;\n2 0 0 2 30 0;"


def script(tmp_path, *, rating="80", costs=LINEAR, after="", load="150"):
    (tmp_path / "t.m").write_text(f"""function mpc = t
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 0 0 0 0 1 1 0 230 1 1.1 0.9; % a comment; with [brackets]
3 1 {load} 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [
1 2 0 0.1 0 0 0 0 0 0 1 -360 360
2 3 0 0.1 0 0 0 0 0 0 1 -360 360
1, 3, 0, 0.1, 0, {rating}, 0, 0, 0, 0, 1, -360, 360
];
mpc.gencost = [{costs}];
{after}
""")
    return tmp_path / "t.m"


HEADER = "Hora,Zona de Carga,Precio Zonal  ($/MWh),Componente energia  ($/MWh),Componente perdidas  ($/MWh),Componente Congestion  ($/MWh),"


def daily(day, hours=24, *, congestion=5, made="01/Enero/2016 10:00:00"):
    rows = [
        f"{hour},{zone},{100.5 + part},100,.5,{part}"
        for zone, part in (("NORTE", congestion), ("SUR", 0))
        for hour in range(1, hours + 1)
    ]
    titles = [
        "Precios de Energia del MDA",
        "Sistema Interconectado Nacional",
        f"Fecha: {day}",
        f"Archivo creado el {made} hrs.",
    ]
    return "\n".join([*titles, HEADER, *rows, ""])


MARKETS = {
    "nyiso": "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWHr)\n01/02/2020 03:00,N,1,125.15,7.88,-26.64",
    "miso": "Day Ahead Market LMPs\n01/02/2020\n\n,,,All Hours-Ending are Eastern Standard Time (EST)\nNode,Type,Value,HE 4,HE 5\nN,Hub,LMP,125.15,\nN,Hub,MCC,26.64,\nN,Hub,MLC,7.88,",
    "caiso": "INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,NODE_ID,NODE,LMP_TYPE,MW\n"
    + "".join(
        f"2020-01-02T08:00:00-00:00,2020-01-02,1,N,N,{part}\n"
        for part in ("MCC,26.64", "LMP,125.15", "MCE,90.63", "MCL,7.88")
    ),
    "pjm": "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da,row_is_current\n"
    "1/2/2020 8:00:00 AM,1/2/2020 3:00:00 AM,1,N,Z,90.63,125.15,26.64,7.88,TRUE\n1/2/2020 8:00:00 AM,1/2/2020 3:00:00 AM,1,N,Z,1,1,0,0,FALSE",
    "spp": "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP,MLC,MCC,MEC\n01/02/2020 03:00:00,01/02/2020 09:00:00,N,P,125.15,7.88,26.64,90.63",
    "gridstatus": "Time,Interval Start,Interval End,Market,Location,Location Type,LMP,Energy,Congestion,Loss\n"
    "2020-01-02 03:00:00-05:00,2020-01-02 03:00:00-05:00,2020-01-02 04:00:00-05:00,DAY_AHEAD_HOURLY,N,Zone,125.15,90.63,26.64,7.88",
}


BRANCHES = "branch,from_bus,to_bus,x,rating_mw\nAñ,A,B,0.1,\nBC,B,C,0.1,1200.5\nAC,A,C,0.1,80\n"
