"""Baselines and effects as a user would write them, in several styles."""

import math
from math import exp

import numpy as np
import preliz as pz
from scipy import special

import bayes_pm as bpm

SCALE = bpm.Parameter(pz.LogNormal(0, 1.5), time=1)
SHARE = bpm.Parameter(pz.Uniform(0, 1), neutral=0)


class MyWeibull(bpm.Baseline):
    parameters = {"shape": bpm.Parameter(pz.LogNormal(math.log(1.5), 0.6)), "scale": SCALE}
    rising = {"shape": 1}

    def hazard(self, age, shape, scale):
        return shape / scale * (age / scale) ** (shape - 1)

    def cumulative_hazard(self, age, shape, scale):
        return (age / scale) ** shape


class MyKijima2(bpm.Effect):
    parameters = {"rho": SHARE}
    forgets_age = True

    def update(self, unit, rho):
        unit.age *= 1 - rho


class MyKijima1(bpm.Effect):
    parameters = {"rho": SHARE}

    def update(self, unit, rho):
        unit.age -= rho * unit.speed * unit.time_since_action


class MyGeometric(bpm.Effect):
    parameters = {"theta": bpm.Parameter(pz.LogNormal(0, 0.3), neutral=1)}

    def update(self, unit, theta):
        unit.age = 0
        unit.speed *= theta
        unit.multiplier *= theta


class MyAriInf(bpm.Effect):
    parameters = {"rho": SHARE}

    def update(self, unit, rho):
        unit.offset += rho * unit.intensity


class MyAraInfGlobal(bpm.Effect):
    parameters = {"rho": SHARE}

    def update(self, unit, rho):
        unit.memory = unit.time_since_new + (1 - rho) * unit.memory
        unit.age = max(unit.time_since_new - rho * unit.memory, 0)


def _still_hidden(age, delay):
    return exp(-age / delay)


class DelayTime(bpm.Baseline):
    """Defects arrive at a constant rate, and each fails after an exponential delay."""

    parameters = {"rate": bpm.Parameter(pz.Gamma(2, 1), time=-1), "delay": SCALE}
    rising = {}

    def hazard(self, age, rate, delay):
        return rate * (1 - _still_hidden(age, delay))

    def cumulative_hazard(self, age, rate, delay):
        return rate * age - delay * self.hazard(age, rate, delay)


class GammaLife(bpm.Baseline):
    parameters = {"order": bpm.Parameter(pz.LogNormal(0.7, 0.4)), "scale": SCALE}

    @staticmethod
    def hazard(age, order, scale):
        x = age / scale
        density = x ** (order - 1) * np.exp(-x - math.lgamma(order))
        return density / special.gammaincc(order, x) / scale

    @staticmethod
    def cumulative_hazard(age, order, scale):
        return -np.log(special.gammaincc(order, age / scale))


class Threshold(bpm.Baseline):
    """A constant hazard, which starts to climb at some age."""

    parameters = {
        "floor": bpm.Parameter(pz.LogNormal(-1, 1), time=-1),
        "onset": bpm.Parameter(pz.HalfNormal(1), time=1),
        "scale": SCALE,
    }

    def hazard(self, age, floor, onset, scale):
        if age < onset:
            return floor
        return floor + 2 * (age - onset) / scale**2

    def cumulative_hazard(self, age, floor, onset, scale):
        return floor * age + (np.maximum(age - onset, 0) / scale) ** 2


class FourQualities(bpm.Effect):
    parameters = {
        "rho": SHARE,
        "fading": bpm.Parameter(pz.Beta(8, 1)),
        "cap": SCALE,
        "theta": bpm.Parameter(pz.LogNormal(0, 0.1), neutral=1),
    }

    def update(self, unit, rho, fading, cap, theta):
        unit.age -= min(rho * fading**unit.count * unit.age, cap)
        unit.multiplier *= theta ** (1 + math.tanh(unit.intensity * cap / 9))
