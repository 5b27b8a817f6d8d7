"""Files of each instrument's layout, written from the formats' descriptions."""

import numpy as np

import fenics_inverse as fi

ROTATING = [(drive, (drive + k) % 16) for drive in range(16) for k in range(2, 15)]
FIXED = sorted(ROTATING)
HALF = [(drive, channel) for drive, channel in FIXED if channel > drive]
SHEFFIELD = [849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849]
SURVEY = "4# sensors\n# x z\n0 0\n2 0\n4 0\n6 0\n2\n# a b m n rhoa err\n"
SURVEY += "1 4 2 3 107.5 0.02\n2 1 3 4 90 0.03\n"
RES2DINV = "line 1\n2.0\n1\n3\n1\n0\n3.0 2.0 107.5\n5.0 2.0 98.5\n7.0 2.0 90.0\n"
RES2DINV += "2\n2\n0,50\n12,51.5\n1\n0\n0\n0\n"
SYSCAL = ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  \n"
SYSCAL += ",Wenner,0.00,6.00,2.00,4.00,107.50,0.04,0.00,7.68,171.092,20.000\n"
SYSCAL += ",Dipole Dipole,0.00,2.00,4.00,6.00,98.50,0.10,0.00,-1.61,-52.256,20.000\n"


def tables(count=3):
    """Unsigned voltages of a ring, shape (frames, drives, channels), a little unlike each other."""
    apart = abs(np.subtract.outer(np.arange(16), np.arange(16)))
    green = -np.log(np.sin(np.pi * np.maximum(apart, 0.1) / 16))
    pairs = fi.EITData.pairs(16).measurements
    return abs(pairs.T @ green @ pairs) * (
        1 + 0.02 * np.random.default_rng(0).random((count, 16, 16))
    )


def flat(frames, order):
    return frames[:, *np.transpose(order)]


def write_goemf(path, frames, halved=False):
    rows = np.zeros((len(frames), 256), "<f4")
    rows[:, :208], rows[:, 208:224] = flat(frames, ROTATING), 0.5
    rows[:, :208] *= [not halved or pair in HALF for pair in ROTATING]
    rows.tofile(path)


def write_sheffield(path, frames):
    factors = [SHEFFIELD[channel - drive - 2] for drive, channel in HALF]
    (flat(frames, HALF) / factors).astype("<f4").tofile(path)


def write_draeger(path, frames):
    header = b"---Draeger EIT-Software---\r\nAmplitude [uA]:    4000\r\n"
    content = np.array([51, len(header) + 4, 0], "<i4").tobytes() + header
    for number, values in enumerate(flat(frames, ROTATING)):
        doubles = np.zeros(601, "<f8")
        doubles[0], doubles[323:531] = 0.5 + number * 0.05 / 86400, 100.0
        doubles[1:209] = (values + 0.019607) / 0.00098242
        content += doubles.tobytes().ljust(5495, b"\0")
    path.write_bytes(content)
