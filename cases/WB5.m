function mpc = WB5
% Five buses and two generators, with a local optimum that is not global.
% Data: W. A. Bukhsh, A. Grothey, K. I. M. McKinnon and P. A. Trodden, "Local solutions of the optimal
% power flow problem", IEEE Transactions on Power Systems, 2013.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	0	0	0	0	1	1	0	345	1	1.05	0.95;
	2	1	130	20	0	0	1	1	-10	345	1	1.05	0.95;
	3	1	130	20	0	0	1	1	-20	345	1	1.05	0.95;
	4	1	65	10	0	0	1	1	-135	345	1	1.05	0.95;
	5	2	0	0	0	0	1	1	-140	345	1	1.05	0.95;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	500	50	1800	-30	1	100	1	5000	0	0	0	0	0	0	0	0	0	0	0	0;
	5	0	0	1800	-30	1	100	1	5000	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	2	0.04	0.09	0	2500	2500	2500	0	0	1	-360	360;
	1	3	0.05	0.1	0	2500	2500	2500	0	0	1	-360	360;
	2	4	0.55	0.9	0.45	2500	2500	2500	0	0	1	-360	360;
	3	5	0.55	0.9	0.45	2500	2500	2500	0	0	1	-360	360;
	4	5	0.06	0.1	0	2500	2500	2500	0	0	1	-360	360;
	2	3	0.07	0.09	0	2500	2500	2500	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	2	0	3	0	4	0;
	2	2	0	3	0	1	0;
];
