"""What every model made from a residual is: a sequence of stages F(uₙ, uₙ₋₁, m) = 0."""
