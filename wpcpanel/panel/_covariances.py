"""The values of `cov_type` in `PanelIFE`."""

from __future__ import annotations

from wpcpanel._dynamics.covariances import RecursiveBootstrap
from wpcpanel._wpc import covariances

COV_TYPES = {**covariances.COV_TYPES, "bootstrap": RecursiveBootstrap()}
