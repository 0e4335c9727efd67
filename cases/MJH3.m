function mpc = MJH3
% Three buses, with costs that pull the generators towards the unreachable point (650, 35) MW.
% Data: D. K. Molzahn, C. Josz and I. A. Hiskens, GlobalSIP 2016, figure 1 and table 1.
% Assumed: the voltage of bus 3 is free (0 to Inf), since the paper states no limit for it.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1	1;
	2	2	30	0	0	0	1	1.3	0	0	1	1.3	1.3;
	3	1	0	0	0	0	1	1	0	0	1	Inf	0;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	1200	300	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1.3	100	1	50	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	2	0.15	0.1	0	0	0	0	0	0	1	-360	360;
	1	3	0.1	0.05	0	0	0	0	0	0	1	-360	360;
	2	3	0.001	0.05	0	0	0	0	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	1	-1300	422500;
	2	0	0	3	500	-35000	612500;
];
