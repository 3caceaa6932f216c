"""Trees of depth 2: bound every pair of a root cut and a cut below it, then solve what may win.

Lay the rows out by the root's order and by one other column. Neighbouring root cuts form a
*block*, neighbouring cuts of the column a *bin*, and the two cross in a *cell*:

        column
          ^                  :   :
          |   upper leaf     :   :
          | - - - - - - - - -+---+
      bin |                  |###|    right side,
          | - - - - - - - - -+---+    with a split of its own
          |   lower leaf     :   :
          +------------------------------------------> root
              left side      block

`grid` makes the bins, and `bounds` gives an upper bound for every cell. Only where the bounds of
the two sides together reach the best tree so far does `solve` look closer: `windows` draws boxes
round those cells, and `sweep` finds the best split in a box at each of its root cuts. The root's
`own_column` needs neither. `bounded` runs these steps, and `plain` only sweeps. `search` chooses
between the two.
"""
