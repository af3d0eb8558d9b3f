"""The text of large models."""


def dense(n: int) -> str:
    """Lotka-Volterra competition in which every species meets every other."""
    return f"""
        index species = 1..{n}
        param A[species, species] = 1/{n}
        compartment x[species] = 1/2
        drift x[i] = x[i]*(1 - sum(A[i, j]*x[j] for j in species)) for i in species
    """


def sparse(n: int) -> str:
    """SIS in a ring of n/2 patches, with noise on every class."""
    return f"""
        const n = {n // 2}
        index patch = 1..n
        param beta[i in patch] = 0.3 + 0.1*i/n, gamma = 0.1, move = 0.02, sigma = 0.1
        compartment S[patch] = 0.99, I[patch] = 0.01
        flow S[i] -> I[i] @ beta[i]*S[i]*I[i] for i in patch
        flow I[i] -> S[i] @ gamma*I[i] for i in patch
        flow I[i] -> I[mod(i, n) + 1] @ move*I[i] for i in patch
        noise S[i] @ sigma*S[i] for i in patch
        noise I[i] @ sigma*I[i] for i in patch
    """


def switching(n: int) -> str:
    """The same ring, with recovery that is faster in one of two regimes."""
    regimes = "regimes slow, fast\nswitch slow -> fast @ 0.01\nswitch fast -> slow @ 0.01"
    return regimes + sparse(n).replace("gamma = 0.1", "gamma = {slow: 0.1, fast: 0.2}")
