"""The inversion of any set of a site's measurements, by sampling the posterior of layered ground."""
