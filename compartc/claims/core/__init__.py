"""Claims as exact objects, and the exact and interval arithmetic that verdicts rest on.

A `statement` gives inequalities on each `region`. One of them is a `goal`, whose `normal_form` is a
signomial. A method's answer on a goal is an `outcome`, and the user's answer is a `verdict`.
"""
