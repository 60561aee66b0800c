"""The space for a region of phase space.

A region is an array of whole numbers (x or k, axis, low or high). Each says how far an edge lies
from the start, in steps of equal ratio. In a potential the upper edge in k is one in energy.
"""

import contextlib
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._types import Array
from ..model.states import Pure
from ..space.basis import STRIP, Basis, Waves
from ..space.driving import DrivingOfLevels, on_panels
from ..space.elements import Elements, Survey
from ..space.grid import Axis, squared
from ..space.overlaps import packet
from ..space.product import Space
from ..space.profile import Pieces, pole_error
from .operators import Operators, require_operators
from .problem import Problem
from .timed import Timed

RATIO = 1.22  # of one step: the work rises by half, and a Gaussian tail falls a thousandfold
MOST_LEVELS = 2000  # along one axis: H_eff then takes a minute to diagonalise
_TAIL = 7  # widths of a state, within which its energy is summed
_HEAVIEST, _MOST_CUTS = 200, 2000  # components, and parts of a range, for that sum
_UNIT = 2.0  # widths of the narrowest packet, from the start to the nearest edge
_HEARING = 6.5  # widths beyond an edge, from where a detector still overlaps the space by 1e-9
# An edge moves on to a turning point or a wall that a flight may reach, from so many to so many
# times as far. A closed end needs no watching.
_LOOK_AHEAD = np.array([2.5, 10])
_SLOPE_WAVES = 7.0  # over the length: the wave numbers that a detector or a smooth V may add
_UNHEARD = 1e-4  # of the accuracy: the chance of a click at a detector that is left out
_SLACK = 0.02  # of the accuracy: the error of an element's ∫V dx, over the packet's momentum
_AROUND = 12  # widths of the start


class Well(NamedTuple):
    """What the levels below an energy need, along one axis."""

    pieces: Pieces
    survey: Survey
    ends: Array
    open: Array  # (low or high): whether the particle can get beyond


def slope_on(problem: Problem, x: Array) -> Array:
    """The potential, if it is smooth there and its force is much the same throughout."""
    if problem.dimension == 1 and problem.inner_omega is None and not problem.walled:
        pieces = problem.profiles[0].over(x[0], x[-1])
        values, smooth = pieces(x), pieces.narrowest(x[[0, -1]]) > 2 * problem.length
        steps = np.diff(values)
        if smooth and steps[0] and np.all(np.abs(steps - steps[0]) < np.abs(steps[0]) / 2):
            return values
    raise NoSlopeError


def is_slope(problem: Problem) -> bool:
    """Whether the potential is one around the start."""
    with contextlib.suppress(NoSlopeError):
        return slope_on(problem, np.linspace(*problem.start.box(_AROUND)[0, 0])) is not None
    return False


class NoSlopeError(Exception):
    """The potential has turned out to be more than a gentle slope."""


class Regions:
    """With `slope`, plane waves are tried though there is a potential. They fit a fall, where
    levels would hold a rise to match it."""

    def __init__(self, problem: Problem, slope: bool = False) -> None:
        self.problem, self.origin = problem, problem.start.origin
        self.flat = problem.omega == 0 or slope  # plane waves serve
        self.units = _UNIT * np.array([problem.length, 0.5 / problem.length])
        self._wells: dict[tuple[int, ...], Well] = {}

    @cached_property
    def bottoms(self) -> Array:
        """For each axis, the energy that levels are counted from: the lowest V under the start."""
        bottoms = []
        for profile, (low, high) in zip(self.problem.profiles, self.problem.start.box(2)[0]):
            survey = Survey.of(profile.over(low, high), np.clip([low, high], *profile.bounds), 0)
            order = np.argsort(survey.values)  # a thin well must not count
            share = np.cumsum(survey.weights[order]) / survey.weights.sum()
            bottoms.append(survey.values[order[share.searchsorted(0.1)]])
        return np.array(bottoms)

    def edges(self, region: Array) -> Array:
        """Where a region's edges lie."""
        edges = self.origin[..., None] + self.units[:, None, None] * RATIO**region * [-1, 1]
        if not self.flat:
            edges[1, :, 1] = self.bottoms + self.units[1] ** 2 / 2 * RATIO ** region[1, :, 1]
        return edges

    def holding(self, box: Array) -> Array:
        """The smallest region that holds a box of phase space inside its strips."""
        box = self.problem.inside(box)
        room = box + np.diff(box) * STRIP / (1 - 2 * STRIP) * [-1, 1]
        steps = (room - self.origin[..., None]) * [-1, 1] / self.units[:, None, None]
        if not self.flat:
            for n, (profile, (low, high)) in enumerate(zip(self.problem.profiles, box[0])):
                survey = Survey.of(profile.over(low, high), box[0, n], 0)
                typical = np.quantile(
                    survey.values, 0.3, weights=survey.weights, method="inverted_cdf"
                )
                energy = max(typical - self.bottoms[n], 0) + np.abs(box[1, n]).max() ** 2 / 2
                steps[1, n] = 1, energy / (self.units[1] ** 2 / 2)
        return np.ceil(np.log(np.maximum(steps, 1)) / np.log(RATIO) - 1e-9).astype(int)

    def steps_to(self, x: Array) -> Array:
        """The edges in x alone, for a range (axis, low or high)."""
        room = x + np.diff(x) * STRIP * [-1, 1] - self.origin[0, :, None]
        return np.ceil(np.log(np.maximum(room * [-1, 1] / self.units[0], 1)) / np.log(RATIO))

    def well(self, region: Array, n: int) -> Well:
        key = (n, *region[:, n].ravel())
        if key not in self._wells:
            self._wells[key] = self._well(self.edges(region)[:, n], n)
        return self._wells[key]

    def _well(self, edges: Array, n: int) -> Well:
        profile, center, walls = self.problem.profiles[n], self.origin[0, n], self.problem.walls[n]
        window = limits = np.clip(edges[0], *walls)
        pieces = profile.over(*limits)
        with contextlib.suppress(ValueError):  # it need not be defined so far out
            extent = np.abs(limits - center).max()
            flight = np.sqrt(2 * (edges[1, 1] - self.bottoms[n])) * self.problem.t_max / 2
            far = np.clip(flight, *(extent * _LOOK_AHEAD))
            wide = np.clip(center + far * np.array([-1, 1]), *walls)
            pieces, window = profile.over(*wide), wide
        survey = Survey.of(pieces, window, edges[1, 1])
        x, reached = survey.x, survey.reached
        own = np.flatnonzero(reached & (x > limits[0]) & (x < limits[1]))
        beyond = np.flatnonzero(~reached)
        ends, is_open = np.where(window == walls, walls, limits), window != walls
        for side, turns in enumerate([beyond[beyond < own[0]][-1:], beyond[beyond > own[-1]][:1]]):
            for turn in turns:
                ends[side], is_open[side] = x[turn], False
        if not is_open.any():  # the same levels, whatever the edges were
            survey = Survey.of(pieces, ends, edges[1, 1])
        for pole in pieces.poles[(pieces.poles > ends[0]) & (pieces.poles < ends[1])]:
            if np.abs(pole - walls).min() > 1e-9 * self.units[0]:
                raise pole_error(pole, self.units[0])
        return Well(pieces, survey, ends, is_open)

    def shape(self, region: Array) -> Array:
        """About how many states a region has along each axis."""
        if self.flat:
            return np.diff(self.edges(region))[..., 0].prod(axis=0) / (2 * np.pi)
        wells = (self.well(region, n) for n in range(self.problem.dimension))
        return np.array([well.survey.levels(*well.ends) for well in wells])

    def settled(self, region: Array) -> Array:
        """The region, with each edge that a turning point or a wall closes put just beyond that."""
        region = region.copy()
        for n in range(0 if self.flat else self.problem.dimension):
            well = self.well(region, n)
            reach = np.maximum(np.abs(well.ends - self.origin[0, n]) / self.units[0], 1)
            closed = np.ceil(np.log(reach) / np.log(RATIO) / 2) * 2
            limits, x = self.edges(region)[0, n], well.survey.x[well.survey.reached]
            past = [
                ((x < well.ends[0]) & (x > limits[0])).any(),
                ((x > well.ends[1]) & (x < limits[1])).any(),
            ]
            region[0, n] = np.where(well.open | past, region[0, n], closed)
            region[1, n, 0] = 0  # levels have no lower edge
        return region

    def _basis(self, region: Array, n: int) -> Basis:
        problem, margin = self.problem, 4 * self.problem.widths[1]
        if self.flat:
            (low, high), k = self.edges(region)[:, n]
            count = int(np.ceil((high - low) * np.ptp(k) / (2 * np.pi)))
            margin = 3.3 * margin if problem.omega == 0 else _SLOPE_WAVES / problem.length
            points = count + 2 + int((high - low) * margin / (2 * np.pi))
            axis = Axis(low, high, scipy.fft.next_fast_len(points), k.mean())
            return Waves(axis, None if problem.omega == 0 else slope_on(problem, axis.x), count)
        well, slack = self.well(region, n), _SLACK * problem.accuracy * 0.5 / problem.length
        basis = Elements(*well[:3], problem.walls[n], self.bottoms[n], margin, slack)
        basis.edges *= well.open
        return basis

    def operators(self, region: Array) -> Operators:
        problem, shape = self.problem, self.shape(region)
        require_operators(
            shape, 0 * shape, 400 * (shape**2).sum() * (not self.flat), "The model", dense=False
        )
        space = Space([self._basis(region, n) for n in range(problem.dimension)])
        box = space.box + _HEARING * (1 if problem.detectors._resets else 1.3) * problem.widths[
            :, None, None
        ] * [-1, 1]
        places = problem.detectors._count(problem.swept(box))
        require_operators(2 * shape, places, 0, "The model", dense=False)
        sites = problem.sites(box)
        clicks = max(1, sites.rates.max(initial=0) * problem.exposure(problem.t_max))
        faint = _UNHEARD * problem.accuracy / clicks
        if not problem.timed:
            return Operators(problem, space, sites, faint)
        table = problem.drive and problem.drive.over(*space.box[0, 0])
        if not table or not table.snapshots:
            return Timed(problem, space, sites, faint, box, None, None)
        x, weights, values = on_panels(space.bases[0], [table.reference, *table.snapshots])
        driving = DrivingOfLevels(space, x, weights, table.terms.shapes(values[1:] - values[0]))
        return Timed(problem, space, sites, faint, box, driving, table.terms.course)

    def fits(self, region: Array) -> bool:
        return self.flat or self.shape(region).max() <= MOST_LEVELS

    def rough(self, region: Array) -> bool:
        """Whether the potential has a jump or a kink there."""
        if self.flat or self.problem.inner_omega is not None:
            return False
        well, drive = self.well(region, 0), self.problem.drive
        every = [well.pieces, *(drive.over(*well.ends).snapshots if drive else [])]
        return min(pieces.narrowest(well.ends) for pieces in every) < self.problem.length / 10

    def raised(self, region: Array, steps: Array) -> Array:
        """An edge in x that moves at all moves by a fair part of the whole length."""
        reach = RATIO ** region[0]
        fair = np.log(1 + (RATIO - 1) * reach.sum(axis=-1, keepdims=True) / reach) / np.log(RATIO)
        return region + np.array(
            [np.maximum(steps[0], (steps[0] > 0) * (fair - 0.8)), steps[1]], int
        )

    def _heights(self, ends: Array) -> tuple[Array, Array, Array]:
        """Points, weights, and V above the bottom. By a wall the mirror image cancels a packet."""
        problem, (low, high) = self.problem, np.clip(ends, *self.problem.walls[0])
        cuts = np.linspace(low, high, int(min((high - low) / problem.length / 2, _MOST_CUTS)) + 2)
        x, weights, values = problem.profiles[0].over(low, high).quadrature(cuts)
        near = np.abs(x[:, None] - problem.walls[0]).min(axis=1) / problem.length
        return x, weights * np.minimum(1, near) ** 2, values - self.bottoms[0]

    def _unreached(self, heights: Array, region: Array) -> Array:
        """Where V is above a region's top no level reaches, so no projection can tell what a state
        has there. This is the weight at the top that has as much energy as a unit of it."""
        top = self.edges(region)[1, 0, 1] - self.bottoms[0]
        return (heights > top) * heights / top

    def unreached_packets(self, x: Array, region: Array) -> Array:
        """That weight, and the plain one, for a detector's packet at each position."""
        columns, index = np.unique(x, return_inverse=True)
        sigma = self.problem.widths[0]
        points, weights, heights = self._heights(
            columns[[0, -1]] + _TAIL * sigma * np.array([-1, 1])
        )
        densities = squared(
            packet(np.minimum(np.abs(points - columns[:, None]), 12 * sigma), 0, 0, sigma)
        )
        unreached = self._unreached(heights, region)
        return ((weights * [unreached, unreached > 0]) @ densities.T)[:, index]

    def reaching(
        self, states: list[Pure], shares: Array, region: Array, tolerance: float
    ) -> tuple[Array, float]:
        """The region, raised until it reaches what states have high up a slope, if any region can;
        and the error from what it leaves."""
        if self.flat or self.problem.dimension == 2:
            return region, 0.0
        heights, masses = [], []
        for i in np.argsort(-shares)[:_HEAVIEST]:
            x, weights, own = self._heights(states[i]._box(_TAIL)[0, 0])
            mass = weights * squared(states[i]._amplitude([x]))
            heights.append(own)
            masses.append(shares[i] * mass / mass.sum())

        def left(region: Array) -> float:
            return float(np.concatenate(masses) @ self._unreached(np.concatenate(heights), region))

        best, trial = region, region.copy()
        while left(best) > tolerance and self.fits(trial):
            # A wall's share falls only because the top rises, and growth would be wasted on it.
            if (
                left(trial) <= tolerance
                or left(trial) * RATIO ** (trial - best)[1, 0, 1] < left(best) / 2
            ):
                best = trial.copy()
            trial[1, 0, 1] += 1
        return best, 10 * left(best)
