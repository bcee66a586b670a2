"""Real data for the benchmarks. Variables such as EEG_NPZ name the sets that we may not ship."""

import os

import numpy as np
import pandas as pd


def eeg():
    """Return 100 trials × 64 channels × 256 times and each trial's subject, or None."""
    if path := os.environ.get("EEG_NPZ"):
        with np.load(path) as file:
            return file["data"].astype(float), np.array([x.split(":")[0] for x in file["obs"]])


def climate():
    """Return the first 144 months × 125 locations × 17 factors and their names, or None."""
    if path := os.environ.get("CLIMATE_CSV"):
        frame = pd.read_csv(path).query("YEAR < 2002").sort_values(["YEAR", "MONTH", "LAT", "LONG"])
        return frame.iloc[:, 4:21].to_numpy().reshape(144, 125, 17), frame.columns[4:21]


def anomalies(values, factors):
    """Return the climate data less monthly means, without the two derived temperatures."""
    years = values[:, :, ~factors.isin(["TMP", "DTR"])].reshape(12, 12, 125, 15)
    return (years - years.mean(axis=0)).reshape(144, 125, 15)


def serology():
    """Return 438 samples × 6 antigens × 11 receptors."""
    from tensorly.datasets import load_covid19_serology

    return load_covid19_serology().tensor


def diaries():
    """Return a table of person, day, beep and mood items, or None."""
    if path := os.environ.get("DIARY_CSV"):
        return pd.read_csv(path)


def scans():
    """Return a time × region array for each child, or None."""
    if path := os.environ.get("FMRI_NPZ"):
        with np.load(path) as file:
            return [scan.T for scan in file["data"].astype(float)]


def air():
    """Return 1,461 days × 12 stations × 6 pollutants × 24 hours, with gaps; or None."""
    if path := os.environ.get("AIR_NPZ"):
        with np.load(path) as file:
            return file["data"].astype(float)


def probes(count=None):
    """Return 128 patients × the `count` probes of largest variance × 1, or None."""
    if path := os.environ.get("GENES_NPZ"):
        with np.load(path) as file:
            values = file["data"].astype(float)
        return values[:, np.argsort(-values.var(axis=0)[:, 0], kind="stable")[:count]]


def ptsd():
    """Return 362 people's ratings of 17 symptoms, with a few gaps; or None."""
    if path := os.environ.get("PTSD_CSV"):
        return pd.read_csv(path)


def survey():
    """Return the nine items of the PHQ-9, with NaN for refusals, and sex and age; or None."""
    if path := os.environ.get("SURVEY_CSV"):
        frame = pd.read_csv(path, index_col="SEQN")
        items = frame.filter(like="DPQ")
        return items.where(items <= 3), frame.drop(columns=items.columns)
