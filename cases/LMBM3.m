function mpc = LMBM3
% Three buses in a ring. Order 1 stops being exact as RATE_A of branch 3-2 is lowered.
% Data: B. C. Lesieutre, D. K. Molzahn, A. R. Borden and C. L. DeMarco, "Examining the limits of the
% application of semidefinite programming to power flow problems", Allerton Conference, 2011,
% with the limits used in the test case archive of Bukhsh, Grothey, McKinnon and Trodden.

mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	110	40	0	0	1	1.069	0	345	1	1.1	0.9;
	2	2	110	40	0	0	1	1.028	9.916	345	1	1.1	0.9;
	3	2	95	50	0	0	1	1.001	-13.561	345	1	1.1	0.9;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	131.09	17.02	10000	-1000	1.069	100	1	10000	0	0	0	0	0	0	0	0	0	0	0	0;
	2	185.93	-3.5	1000	-1000	1.028	100	1	10000	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0.06	1000	-1000	1.001	100	1	0	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	3	0.065	0.62	0.45	9999	9999	9999	0	0	1	-360	360;
	3	2	0.025	0.75	0.7	186	9999	9999	0	0	1	-360	360;
	1	2	0.042	0.9	0.3	9999	9999	9999	0	0	1	-360	360;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	0.11	5	0;
	2	0	0	3	0.085	1.2	0;
	2	0	0	3	0	1	0;
];
