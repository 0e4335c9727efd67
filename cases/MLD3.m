function mpc = MLD3
% Three buses in a ring, all held at 1 p.u., with one limited line.
% Data: D. K. Molzahn, B. C. Lesieutre and C. L. DeMarco, HICSS 2014, figure 3 and table 1.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	100	0	0	0	1	1	0	0	1	1	1;
	2	2	0	0	0	0	1	1	0	0	1	1	1;
	3	2	95	50	0	0	1	1	0	0	1	1	1;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	Inf	-Inf	1	100	1	0	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	3	0.065	0.62	0.45	0	0	0	0	0	1	-360	360;
	2	3	0.025	0.75	0.7	100	0	0	0	0	1	-360	360;
	1	2	0.042	0.9	0.3	0	0	0	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	0	3	0;
	2	0	0	3	0	1	0;
	2	0	0	3	0	0	0;
];
