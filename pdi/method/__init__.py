"""The imputation rules, as each party evaluates its own half of them."""
