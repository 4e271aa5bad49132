"""Dates and times that a package stores as numbers, as the text that a CSV file would have for them."""

import numpy as np

DAY = 86_400
_FIRST = np.datetime64("0001-01-01", "s").astype(float)
_LAST = np.datetime64("9999-12-31T23:59:59", "s").astype(float)


def date_texts(seconds: np.ndarray, epoch: str = "1970-01-01") -> np.ndarray:
    """Moments in ISO form, as finely as the column needs. Those outside the years 1 to 9999 are missing."""
    since_1970 = seconds + np.datetime64(epoch, "s").astype(float)
    is_known = (since_1970 >= _FIRST) & (since_1970 <= _LAST)
    milliseconds = np.round(1000 * np.where(is_known, since_1970, 0)).astype(np.int64)
    moments = milliseconds.astype("datetime64[ms]")
    if not np.any(milliseconds % (1000 * DAY)):
        moments = moments.astype("datetime64[D]")
    elif not np.any(milliseconds % 1000):
        moments = moments.astype("datetime64[s]")
    texts = [text.replace("T", " ") for text in np.datetime_as_string(moments).tolist()]
    return np.where(is_known, np.array(texts, object), "")


def time_texts(seconds: np.ndarray) -> np.ndarray:
    """Times of day. A column that goes beyond one day holds durations, and keeps its numbers."""
    if np.any((seconds < 0) | (seconds >= DAY)):
        return seconds
    moments = date_texts(np.floor(seconds))
    return np.array([moment and (moment[11:] or "00:00:00") for moment in moments], object)
