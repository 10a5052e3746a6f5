"""The saturation 1 − T_CMB / T_S of the mean gas, for three models of 21cmFAST's sources."""

from common import parser, report

from triadspec.sky.astrophysics import Astrophysics
from triadspec.sky.spin_temperature import SATURATED_BY, saturation

MODELS = {
    "paper": (Astrophysics(zeta=20, t_vir=1e4), (7.9, SATURATED_BY, 13, 17)),
    "paper, t_vir 1e5": (Astrophysics(zeta=20, t_vir=1e5), (7.9,)),
    "simple": (Astrophysics(zeta=20, t_vir=1e4, template="simple"), (7.9,)),
}


def main() -> None:
    given = parser(__doc__).parse_args()
    results = {
        name: {z: round(saturation(model.inputs(0), z), 3) for z in redshifts}
        for name, (model, redshifts) in list(MODELS.items())[: 1 if given.quick else None]
    }
    report(results, given.json)


if __name__ == "__main__":
    main()
