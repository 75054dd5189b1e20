"""The physics: media, transverse operators, DtN functions and resonances, under exp(+iωt)."""
