"""The layouts that makers' software writes, filled with known samples."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from tests.connectors.files.reading import noise

START = datetime(2024, 3, 25, 23, 59, 58, tzinfo=UTC)  # so that every file crosses midnight
EPOCH = START.timestamp()
SAMPLES = noise(600, 3)


class Export(NamedTuple):
    above: str
    row: str  # an f-string; i counts rows at 100 Hz, t is in seconds and d is a datetime
    channels: str | int
    rate: float | None = 100
    time: float | None = None
    below: str = ""
    commas: bool = False

    def text(self, count=600):
        row = compile(f'f"""{self.row} """[:-1]', "row", "eval")
        known = {"timedelta": timedelta, "e": EPOCH, "SIDE": SIDE}
        rows = [
            eval(row, known | {"i": i, "t": i / 100, "d": START + timedelta(0, i / 100), "x": x, "y": y, "z": z})
            for i, (x, y, z) in enumerate(SAMPLES[:count].tolist())
        ]
        text = "\n".join(rows) + "\n"
        return (
            self.above
            + (re.sub(r"(?<![.\d])(\d+)\.(?=\d+(?![.\d]))", r"\1,", text) if self.commas else text)
            + self.below
        )


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/03/25\nTime\t23:59:58.101\n"
    "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t600\t600\t\nDate\t2024/03/25\t2024/03/25\t\n"
    "X0\t0.0000E+0\t0.0000E+0\t\nDelta_X\t0.010000\t0.010000\t\n***End_of_Header***\t\t\t\n"
)
ACTIGRAPH = (
    "------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.3 date format M/d/yyyy at 100 Hz  Filter Normal\n"
    "Serial Number: TAS1\nStart Time 23:59:58\nStart Date 3/25/2024\nEpoch Period (hh:mm:ss) 00:00:00\n"
    "Current Memory Address: 0\nCurrent Battery Voltage: 4.21     Mode = 12\n" + "-" * 50 + "\n"
)
SIDE = ["Record Length,600,Points", "Sample Interval,0.01,s", "Source,CH1,", ",,"]
EXPORTS = {
    "phyphox": Export('"Time (s)","x (m/s^2)","y (m/s^2)"\n', "{t:.9E},{x:.9E},{y:.9E}", "x (m/s^2),y (m/s^2)", time=0),
    "phyphox, German": Export('"Zeit (s)";"x";"y"\n', "{t:.9E};{x:.9E};{y:.9E}", "x,y", time=0, commas=True),
    "Sensor Logger": Export(
        "time,seconds_elapsed,z,y\n", "{int(e) * 10**9 + i * 10**7},{t + 0.1},{x},{y}", "z,y", time=EPOCH
    ),
    "Physics Toolbox": Export("time,gFx,gFy,\n", "{d:%H:%M:%S}:{i % 100 * 10},{x},{y},", "gFx,gFy", time=86398),
    "Android uptime": Export("timestamp_ns,x,y\n", "{49105962326000 + i * 10**7},{x},{y}", "x,y", time=49105.962326),
    "Arduino": Export("millis,a0\n", "{1203 + 10 * i},{x}", "a0", time=1.203),
    "LabVIEW, no time": Export(LVM + "X_Value\tF\tm\tComment\n", "\t{x}\t{y}", "F,m"),
    "LabVIEW, commas": Export(LVM.replace("0.0", "0,0") + "X_Value\tF\tm\tComment\n", "\t{x}\t{y}", "F,m", commas=True),
    "LabVIEW, a time each": Export(LVM + "X_Value\tF\tX_Value\tm\tComment\n", "{t}\t{x}\t{t}\t{y}", "F,m", time=0),
    "LabVIEW, comments": Export(
        LVM + "X_Value\tF\tm\tComment\n", "{t}\t{x}\t{y}{chr(9) + 'knock' if i % 90 == 0 else ''}", "F,m", time=0
    ),
    "Rigol": Export("CH1,CH2,Start,Increment,\nVolt,Volt,-6.0e-02,1.00000e-02\n", "{x:e},{y:e},", "CH1,CH2"),
    "Rigol, numbered": Export("X,CH1,Start,Increment,\nSequence,Volt,-3e-01,1.0e-02\n", "{i},{x:e},", "CH1"),
    "Keysight": Export("x-axis,1,2\nsecond,Volt,Volt\n", "{t - 3:+E},{x:+E},{y:+E}", "1,2", time=-3),
    "Tektronix": Export(
        "Model,MSO54\nSample Interval,0.01\nRecord Length,600\n\nLabel,\nTIME,CH1\n", "{t:e},{x}", "CH1", time=0
    ),
    "Tektronix, old": Export("", "{SIDE[min(i, 3)]},{t:12.6f},{x:9},", 1, time=0),
    "PicoScope": Export("Time,Channel A\n(ms),(mV)\n\n", "{10 * i:.5f},{x}", "Channel A", time=0),
    "LeCroy": Export(
        "LECROYWR,23077,Waveform\nSegments,1,SegmentSize,600\n#1,25-Mar-2024 23:59:58,0\nTime,Ampl\n",
        "{t},{x}",
        "Ampl",
        time=0,
    ),
    "Siglent": Export(
        "Record Length,Analog:600\nSample Interval,CH1:0.01\nSource,CH1\nSecond,Value\n", "{t},{x}", "Value", time=0
    ),
    "Yokogawa": Export(
        '"Header Size",5\n"TraceName","CH1","CH2"\n"BlockSize",600,600\n"VUnit","V","V"\n"SampleRate",100.0,100.0\n',
        ",{x},{y}",
        "CH1,CH2",
    ),
    "Hioki": Export('"INTERVAL", 1.000E-02\n"SIGNAL", "TIME", "ACH1"\n"DATA"\n', "{t:.4E}, {x:+.4E}", "ACH1", time=0),
    "GCDC": Export(
        ";Title, logger\n;SampleRate, 100,Hz\n;Deadband, 0, counts\n;Headers, time,Ax,Ay\n",
        "{t},{x},{y}",
        "Ax,Ay",
        time=0,
        below="; 21 stopping logging\n",
    ),
    "ActiGraph": Export(ACTIGRAPH + "Accelerometer X,Accelerometer Y\n", "{x},{y}", "Accelerometer X,Accelerometer Y"),
    "ActiGraph, no names": Export(ACTIGRAPH, "{x},{y},{z}", 3),
    "ActiGraph, stamped": Export(ACTIGRAPH + "Timestamp,X\n", "3/{d.day}/2024 {d:%H:%M:%S.%f},{x}", "X", time=EPOCH),
    "GENEActiv": Export(
        "Device Type,GENEActiv\nMeasurement Frequency,100.0 Hz\n" + "\n" * 20 + "Range,-8 to 8\nx gain,25548\n",
        "{d:%Y-%m-%d %H:%M:%S}:{i % 100 * 10:03},{x},{y},{z}",
        3,
        time=EPOCH,
    ),
    "Empatica": Export(
        f"{EPOCH:f}, {EPOCH:f}, {EPOCH:f}\n100.000000, 100.000000, 100.000000\n", "{x},{y},{z}", 3, time=EPOCH
    ),
    "Empatica, one channel": Export(f"{EPOCH:f}\n100.000000\n", "{x}", 1, time=EPOCH),
    "Shimmer": Export(
        '"sep=\t"\nS_40AC_Timestamp_Unix_CAL\tS_40AC_Accel_X_CAL\t\nms\tm/(s^2)\t\n',
        "{e * 1000 + 10 * i:.15E}\t{x}\t",
        "S_40AC_Accel_X_CAL",
        time=EPOCH,
    ),
    "OpenBCI": Export(
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 100 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Timestamp, Marker Channel, Timestamp (Formatted)\n",
        "{i % 256}.0, {x}, {y}, {e + i // 25 / 4 + i % 25 / 1e4:.6f}, 0.0, {d:%Y-%m-%d %H:%M:%S.%f}",
        "EXG Channel 0,EXG Channel 1",
        time=EPOCH,
    ),
    "OpenBCI, old": Export(
        "%OpenBCI Raw EEG Data\n%Sample Rate = 100.0 Hz\n%First Column = SampleIndex\n",
        "{i % 256}, {x}, {y}, {d:%H:%M:%S.%f}, {int(e) * 1000 + 10 * i}",
        2,
        time=EPOCH,
    ),
    "Xsens": Export(
        "// Start Time: Unknown\n// Update Rate: 100.0Hz\nPacketCounter\tSampleTimeFine\tYear\tAcc_X\tAcc_Y\n",
        "{(65400 + i) % 65536:05}\t\t\t{x}\t{y}",
        "Acc_X,Acc_Y",
    ),
    "Xsens DOT": Export(
        "sep=,\nOutputRate:,100Hz\n\nPacketCounter,SampleTimeFine,Acc_X,Status\n",
        "{i}, {3343444552 + i * 10**4}, {x}, 0,",
        "Acc_X",
        time=3343.444552,
    ),
    "MetaWear": Export(
        "epoc (ms),timestamp (+0000),elapsed (s),x-axis (g),y-axis (g)\n",
        "{int(e) * 1000 + 10 * i},{d:%Y-%m-%dT%H.%M.%S.%f},{t:.3f},{x},{y}",
        "x-axis (g),y-axis (g)",
        time=EPOCH,
    ),
    "Polar": Export(
        "Phone timestamp;sensor timestamp [ns];X [mg]\n",
        "{d:%Y-%m-%dT%H:%M:%S.%f};{599618164814402532 + i * 10**7};{x}",
        "X [mg]",
        time=EPOCH,
    ),
    "Campbell": Export(
        '"TOA5","Mast","CR1000","4321"\n"TIMESTAMP","RECORD","Ux","Uy"\n"TS","RN","m/s","m/s"\n"","","Smp","Smp"\n',
        '"{d:%Y-%m-%d %H:%M:%S}{str(i % 100 / 100)[1:] if i % 100 else str()}",{i + 70},{x},{y}',
        "Ux,Uy",
        time=EPOCH,
    ),
    "PhysioNet": Export(
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'\n", "'0:{t:06.3f}',{x},{y}", "MLII,V5", time=0
    ),
    "PhysioNet, numbered": Export("'sample #','MLII','V5'\n", "{i},{x},{y}", "MLII,V5", rate=None),
    "PhysioNet, dated": Export("'Time and date','II'\n", "'[{d:%H:%M:%S.%f %d/%m/%Y}]',{x}", "II", time=EPOCH),
    "BIOPAC": Export(
        "take.acq\n10 msec/sample\n2 channels\nECG\nmV\nEMG\nmV\nCH1\tCH2\t\n600\t600\t\n", "{x}\t{y}\t", "CH1,CH2"
    ),
    "Dewesoft": Export(
        "Data info\nFile name: C:\\a.dxd\nNumber of channels: 2\nSample rate: 100\n\nEvents\n"
        "Event Type\tEvent\tTime\tComment\n1\tstoring started\t0\t\n2\tstoring stopped\t6\t\n\n"
        "Data1\nTime (s)\tAI 1 (V)\tAI 2 (V)\n",
        "{t}\t{x}\t{y}",
        "AI 1 (V),AI 2 (V)",
        time=0,
    ),
    "WISDM": Export("", "33,Jogging,{int(e) * 1000 + 10 * i},{x},{y},{z};", 3, time=EPOCH),
    "historian": Export(
        "Date;Time;Flow;Quality\n", "{d:%d.%m.%Y};{d:%H:%M:%S},{i % 100:02};{x};192", "Flow", time=EPOCH, commas=True
    ),
    "American logger": Export("#,Date Time,Temp\n", "{i + 1},{d:%m/%d/%y %I:%M:%S.%f %p},{x}", "Temp", time=EPOCH),
    "calendar columns": Export(
        "year,month,day,hour,minute,second,u\n", "{d:%Y,%m,%d,%H,%M,%S.%f},{x}", "u", time=86398
    ),
    "pandas index": Export(",x,y\n", "{i},{x},{y}", "x,y", rate=None),
    "pandas twice": Export(",Unnamed: 0,x\n", "{i},{i},{x}", "x", rate=None),
    "pandas, no names": Export(",0,1\n", "{i},{x},{y}", 2, rate=None),
    "pandas, no index": Export("0,1,2\n", "{x},{y},{z}", 3, rate=None),
    "pandas, zoned": Export(",x\n", "{d + timedelta(hours=2):%Y-%m-%d %H:%M:%S.%f}+02:00,{x}", "x", time=EPOCH),
    "pandas, durations": Export("elapsed,x\n", "0 days 00:00:{t:09.6f},{x}", "x", time=0),
    "R": Export('"x" "y"\n', '"{i + 1}" {x} {y}', "x,y", rate=None),
    "numpy": Export("# t x y\n", "{t:.18e},{x:.18e},{y:.18e}", "x,y", time=0),
    "MATLAB": Export("", "  {t:15.7e}  {x:15.7e}", 1, time=0),
    "aligned": Export("# fs = 0.1 kHz\nForce (N)   Front left\n", "{x:9}   {y:9}", "Force (N),Front left"),
    "aligned, dated": Export("date time x\n", "{d:%Y-%m-%d %H:%M:%S.%f} {x}", "x", time=EPOCH),
    "Markdown": Export("| t | x |\n|---|---|\n", "| {t} | {x} |", "x", time=0),
    "units in cells": Export("Time,U\n", "{10 * i} ms,{x} V", "U", time=0),
    "spreadsheet days": Export("Date,x\n", "{(e + t) / 86400 + 25569!r},{x}", "x", time=EPOCH),
    "serial monitor": Export("", "{d:%H:%M:%S}.{i % 100 * 10:03} -> {x},{y},{z}", 3, time=86398),
    "serial plotter": Export("Sensor found!\n", "x:{x},y:{y}", "x,y", rate=None),
    "printed pairs": Export("", "{d:%H:%M:%S.%f} Accel X = {x} g, Y = {y} g", "X,Y", time=86398),
    "printed tuples": Export("", "({x}, {y}, {z})", 3, rate=None),
    "printed arrays": Export("", "[{x:7} {y:7}]", 2, rate=None),
    "ROS": Export("stamp.sec,stamp.nanosec,x\n", "{int(e) + i // 100},{i % 100 * 10**7},{x}", "x", time=EPOCH),
    "Graphtec": Export(
        "Number,Date&Time,ms,CH1,Alarm1\n", "{i + 1},{d:%Y/%m/%d %H:%M:%S},{i % 100 * 10},{x},0", "CH1", time=EPOCH
    ),
    "a clock in four columns": Export("", "{d.hour},{d.minute},{d.second},{d.microsecond},{x},{y}", 2, time=86398),
    "packed time": Export("datetime,x\n", "{d + timedelta(0, i - t):%Y%m%d%H%M%S},{x}", "x", 1, EPOCH),
    "packed minutes": Export(
        "TIMESTAMP_START,x\n", "{d + timedelta(0, 60 * i - t):%Y%m%d%H%M},{x}", "x", 1 / 60, EPOCH - 58
    ),
    "packed date and time": Export("date,time,x\n", "{d + timedelta(0, i - t):%Y%m%d,%H%M%S},{x}", "x", 1, EPOCH),
    "ctime": Export("time,x\n", "{(d + timedelta(0, i - t)).ctime()},{x}", "x", 1, EPOCH),
    "short calendar columns": Export("YY MM DD hh mm ss u\n", "{d:%Y %m %d %H %M %S.%f} {x}", "u", time=86398),
    "resaved as one cell": Export('"t,""x"",y"\n', '"{t},{x},{y}"', "x,y", time=0),
    "resaved with empty cells": Export("t,x,y;;\n", "{t},{x},{y};;", "x,y", time=0),
    "Vicon": Export("Frame,Sub Frame,Fx,Fy\n,,N,N\n", "{i // 10 + 1},{i % 10},{x},{y}", "Fx,Fy", rate=None),
    "a counter of four bits": Export('# {"sampling rate": 100}\n', "{i % 16}\t{x}\t{y}", 2),
    "a temperature named T": Export("T,p\n", "{x},{y}", "T,p", rate=None),
    "a response time": Export("response time,rate\n", "{x},{y}", "response time,rate", rate=None),
    "labelled": Export("t,x,activity,label\n", "{t},{x},{'walk' if i < 300 else 'run'},{i // 300}", "x", time=0),
}
