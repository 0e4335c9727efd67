function mpc = LH5
% Five buses in a lossless ring, all held at 1 p.u.
% Data: B. C. Lesieutre and I. A. Hiskens, 2005, in the form given by
% D. K. Molzahn, B. C. Lesieutre and C. L. DeMarco, HICSS 2014, figure 5.
% Assumed: a base of 100 MVA, and prices of 2 and 1 $/MWh. The source orders the two prices but gives no values.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1	1;
	2	2	0	0	0	0	1	1	0	0	1	1	1;
	3	2	1717	0	0	0	1	1	0	0	1	1	1;
	4	2	0	0	0	0	1	1	0	0	1	1	1;
	5	2	0	0	0	0	1	1	0	0	1	1	1;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1	100	1	Inf	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	Inf	-Inf	1	100	1	0	0	0	0	0	0	0	0	0	0	0	0	0;
	4	0	0	Inf	-Inf	1	100	1	0	0	0	0	0	0	0	0	0	0	0	0	0;
	5	0	0	Inf	-Inf	1	100	1	0	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	2	0	0.4	0	0	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	0	0	0	0	0	1	-360	360;
	3	4	0	0.1	0	0	0	0	0	0	1	-360	360;
	4	5	0	0.1	0	0	0	0	0	0	1	-360	360;
	1	5	0	0.1	0	0	0	0	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	0	2	0;
	2	0	0	3	0	1	0;
	2	0	0	3	0	0	0;
	2	0	0	3	0	0	0;
	2	0	0	3	0	0	0;
];
