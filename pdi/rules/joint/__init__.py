"""The exact rule of the vertical split: one regression on both parties' features.

Bob first estimates every value of a column from his own table. The rule then regresses his
*residual*, the true value minus that estimate, on smooth functions of Alice's columns, on the same
of his, and on products of the two. A gap is filled with his estimate plus the regression's value.

| module      | its job                                                                |
|-------------|------------------------------------------------------------------------|
| `entry`     | the plan's entry: which of Alice's columns a column uses               |
| `design`    | the public sizes of the regression, and the limits on what is opened   |
| `basis`     | the smooth functions, which both parties make in the same way          |
| `alice`     | her features                                                           |
| `vectors`   | the weights that keep each of Bob's sums from resting on few records   |
| `labels`    | the few numbers that stand for a category's label                      |
| `fit`       | one column's regression at Bob, from its training rows to the fills    |
| `gram`      | the regression's sums of products, as products of her matrices and his |
| `ridge`     | solving the regression from those sums                                 |
| `fitted`    | what Bob keeps of a job, to fill new rows later                        |
| `protocol`  | the conversation                                                       |
| `reference` | the same answers from both tables in the clear                         |
"""
