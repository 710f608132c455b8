"""Where the variants come from."""

# The five papers whose tables are reproduced.
CAI_2008 = (
    "Cai, Cui, Zeng and Tan (2008), Dispersed particle swarm optimization, "
    "Information Processing Letters 105."
)
HE_2004 = (
    "He, Wu, Wen, Saunders and Paton (2004), A particle swarm optimizer with passive "
    "congregation, BioSystems 78."
)
HOSSEN = (
    "Hossen, Rabbi and Rahman, Adaptive particle swarm optimization (APSO) for multimodal "
    "function optimization."
)
JIN_2008 = (
    "Jin, Knowles, Lu, Liang and Kell (2008), The landscape adaptive particle swarm optimizer, "
    "Applied Soft Computing 8."
)
SHEN_2010 = (
    "Shen, Wang and Tao (2010), Particle swarm optimization with novel processing strategy "
    "and its application."
)

# Their baselines, as those papers cite them.
CLERC_2002 = "Clerc and Kennedy (2002), IEEE Transactions on Evolutionary Computation 6(1)."
FIELDSEND_2002 = "Fieldsend and Singh (2002), UK Workshop on Computational Intelligence."
HANSEN_2004 = (
    "Hansen and Kern (2004), Evaluating the CMA evolution strategy on multimodal test functions."
)
KENNEDY_1995 = "Kennedy and Eberhart (1995), Particle swarm optimization."
KENNEDY_2002 = "Kennedy and Mendes (2002), Population structure and particle swarm performance."
MENDES_2004 = (
    "Mendes, Kennedy and Neves (2004), IEEE Transactions on Evolutionary Computation 8(3)."
)
RATNAWEERA_2004 = (
    "Ratnaweera, Halgamuge and Watson (2004), IEEE Transactions on Evolutionary Computation 8(3)."
)
SHI_1998 = "Shi and Eberhart (1998), Parameter selection in particle swarm optimization."
XU_2005 = "Xu and Xin (2005), An extended particle swarm optimizer."
