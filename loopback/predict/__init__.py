"""After a run: what the block model gives for the true channels and the precoders that were used."""

from loopback.predict.macro_user import predict_macro_user
from loopback.predict.small_user import predict_small_user
from loopback.predict.truth import Results, Truth
from radios.scenario import Scenario


def predict(scenario: Scenario, seed: int, results: Results) -> Results:
    """Each user's `predicted_*` fields, by name, from the results of stations that all started with the air.

    Timing is each station's own, so its errors are in the prediction.
    """
    truth = Truth(scenario, seed, results)
    predictions: Results = {}
    for user in range(scenario.macro.users):
        if truth.knows(name := f"mue{user}"):
            predictions[name] = predict_macro_user(truth, name)
    for cell in range(scenario.small.cells):
        if truth.knows(name := f"sue{cell}"):
            predictions[name] = predict_small_user(truth, name, f"sbs{cell}")
    return predictions
