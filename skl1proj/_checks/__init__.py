"""Checks of what users pass: data, parameters and the size of a request.

`frames` reads the columns of any library's frame. Numeric rows enter through `data`. It
calls `frame_rows` for a frame, `arrays` for data in memory, `blocks` for Dask arrays,
and `values` to name a bad value. Tables of mixed types enter through `tables`.
`misreadings` warns of their suspect columns, and `unparsed` of numbers and dates that
are still text. `params` and `weights` check the other arguments, and `results` checks
what was computed.
"""
