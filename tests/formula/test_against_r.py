import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.reference import close, from_r

R = from_r("formulas")
OLD, NEW = pd.DataFrame(R["old"]), pd.DataFrame(R["new"])


@pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")
@pytest.mark.parametrize("fit", R["fits"], ids=lambda fit: fit["formula"])
def test_fit_rank_coefficients_and_predictions_equal_lm(fit):
    results = adj.adjust(fit["formula"], OLD)
    close(results.fittedvalues, fit["fitted"])
    close(results.predict(NEW), fit["predicted"])
    close(results.params, fit["params"])
    design = adj.build_design(fit["formula"], OLD)
    assert design.X.shape[1] == np.linalg.matrix_rank(design.X) == fit["rank"]


@pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")
@pytest.mark.parametrize("formula", [fit["formula"] for fit in R["fits"]])
def test_one_row_alone_is_coded_as_it_was_in_the_fit(formula):
    design = adj.build_design(formula, OLD)
    close(design.transform(OLD.iloc[[17]]), design.X.iloc[[17]], 1e-10)
