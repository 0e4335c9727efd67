function mpc = WB2
% Two buses, one line and a capacitive load. VMAX of bus 2 decides whether order 1 is exact.
% Data: W. A. Bukhsh, A. Grothey, K. I. M. McKinnon and P. A. Trodden, "Local solutions of the optimal
% power flow problem", IEEE Transactions on Power Systems, 2013.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	0	0	0	0	1	0.964	0	0	1	1.05	0.95;
	2	1	350	-350	0	0	1	1	-65	0	1	1.05	0.95;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	400	100	400	-400	0.964	100	1	600	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	2	0.04	0.2	0	990000	0	0	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	0	2	0;
];
