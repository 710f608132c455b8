"""The dashboard's blueprint, which holds those of its pages."""

from service.dashboard import job_page, overview, row_page, steering, study_page, submitting
from service.dashboard.base import blueprint

__all__ = ["blueprint"]

for module in (overview, job_page, row_page, study_page, steering, submitting):
    blueprint.register_blueprint(module.blueprint)
