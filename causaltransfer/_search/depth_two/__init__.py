"""Trees of depth 2, by branch and bound over the pairs of a root cut and a cut below it.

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

`scan` moves the block from left to right, and keeps the left side's `histograms`. From them,
`bounds` gives an upper bound for every cell. Only where the bounds of the two sides together
reach the best tree so far does `refine` try each pair of cuts in a cell.
"""
