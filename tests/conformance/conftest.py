import pytest

from .catalogue import MODELS


@pytest.fixture(params=MODELS, ids=lambda model: model.__name__)
def model(request):
    return request.param
