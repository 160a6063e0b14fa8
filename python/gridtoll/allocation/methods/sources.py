"""The publications that the methods follow."""

GERVACIO = (
    "A. Gervacio Hernández, Asignación de costos por servicio de transmisión de energía eléctrica "
    "considerando el grado de uso de red en un sistema eléctrico desregulado, Instituto "
    "Politécnico Nacional, 2016"
)
BEJAR = (
    "H. A. Béjar Cáceres, Asignación de responsabilidad de pago entre generadores para los "
    "sistemas secundarios de transmisión y sistemas complementarios de transmisión, Universidad "
    "Nacional de Ingeniería, 2010"
)
CASTILLO = (
    "C. Castillo Correa, Y. Molina Rodríguez and J. Luyo Kuong, Asignación de pérdidas y costos "
    "del sistema de transmisión dentro de un ambiente desregulado, TECNIA, 2020"
)
GALIANA = (
    "F. D. Galiana, A. J. Conejo and H. A. Gil, Transmission network cost allocation based on "
    "equivalent bilateral exchanges, IEEE Trans. Power Systems 18(4), 2003"
)
CONEJO_ZBUS = (
    "A. J. Conejo, F. D. Galiana and I. Kockar, Z-bus loss allocation, IEEE Trans. Power Systems "
    "16(1), 2001"
)
CONEJO_COMPARISON = (
    "A. J. Conejo, J. M. Arroyo, N. Alguacil and A. L. Guijarro, Transmission loss allocation: a "
    "comparison of different practical algorithms, IEEE Trans. Power Systems 17(3), 2002"
)
