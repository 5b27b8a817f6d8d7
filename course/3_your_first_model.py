# %% [markdown]
# # 3. Your first UFL model
#
# A pollutant drifts with the wind, spreads and decays: -κΔu + w·∇u + u = f. Sensors measure u.
# Where is the source f? You write the weak form. The library derives the rest.

# %%
import numpy as np
import ufl
from ufl import dx, grad, inner

import fenics_inverse as fi

sensors = np.mgrid[0.05:1:0.08, 0.05:1:0.08].reshape(2, -1).T


def plume(cells, wind_is_known=True):
    domain = fi.box((0, 0), (1, 1), (cells, cells))
    V = domain.space("P", 1)
    f = fi.Parameter("source", V)
    wind = ufl.as_vector([0.3, 0.1]) if wind_is_known else fi.Parameter("wind", domain, [0.2, 0.0])

    def residual(u, v):
        return (0.02 * inner(grad(u), grad(v)) + (inner(wind, grad(u)) + u - f) * v) * dx

    clean_air = [fi.Dirichlet(0.0, "left")]
    return fi.ForwardModel(residual, V, dirichlet=clean_air, observe=fi.PointValues(sensors))


model = plume(40)
print(model)

# %% [markdown]
# The *tangent* says how u answers a small change. The *adjoint* carries a misfit backwards, from
# the sensors to its cause. Below, v_0 is the test function and v_1 the trial function. The two
# trade places, so in the adjoint the wind blows the other way.

# %%
print("tangent:", model.tangent_form.integrals()[0].integrand(), sep="\n")
print("adjoint:", model.adjoint_form.integrals()[0].integrand(), sep="\n")

# %% [markdown]
# Test every new model. With a right Jacobian, the error of a linear prediction falls with the
# square of the step, or vanishes if the model is linear, as here.

# %%
print(fi.check_derivatives(model))

# %% [markdown]
# Now simulate, on a finer mesh, and reconstruct.

# %%
truth, noise = fi.Phantom(0.0, (fi.Sphere((0.35, 0.45), 0.15), 1.0)), fi.Noise(of_rms=0.01)
data = noise.add_to(plume(110).predict({"source": truth}))
result = fi.reconstruct(model, data, noise=noise)
print(result)
fi.plot(result, truth=truth, marks=[sensors])
fi.plot_fit(result)

# %% [markdown]
# ## Exercises
# 1. Switch off the sensors with x > 0.6, by giving `mask=` or NaN. How much worse is the image?
# 2. Make the wind unknown too, with `plume(40, wind_is_known=False)`. Is the model still linear?
#    Keep the source at the truth, with `prior={"source": fi.Fixed()}` and `start=`, and find the wind.
