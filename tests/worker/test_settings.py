import pytest

from worker.http.address_policy import LOCAL_USE, AddressPolicy
from worker.settings import SettingError, Settings, likely_mistakes


def test_settings_are_read_from_their_variables_and_empty_ones_are_unset():
    settings = Settings.read(
        {"PSO_MAX_EVALUATIONS": "1e7", "PSO_API_KEYS": "a:1, b:x:y", "PSO_LEASE_SECONDS": ""}
    )
    assert (settings.limits.evaluations, settings.lease_seconds) == (10**7, 15)
    assert settings.api_keys == (("a", "1"), ("b", "x:y"))


@pytest.mark.parametrize(
    ("variable", "text"),
    [
        ("PSO_REDIS_URL", "localhost:s3cret"),
        ("PSO_REDIS_URL", "redis://:s3cret@localhost:port"),
        ("PSO_API_KEYS", "s3cret"),
        ("PSO_API_KEYS", "a:s3cret,b:s3cret"),
        ("PSO_LEASE_SECONDS", "soon"),
        ("PSO_CALLBACK_ALLOW", "10.0.0.0/99"),
        ("PSO_ALLOW_ANONYMOUS", "maybe"),
        ("PSO_ALLOWED_HOSTS", "https://pso.example"),
        ("PSO_ALLOWED_HOSTS", "api:8000"),
        ("PSO_TRUSTED_PROXIES", "nginx"),
        ("PSO_PATH_PREFIX", "https://pso.example/a"),
    ],
)
def test_a_bad_setting_is_named_without_showing_a_secret(variable, text):
    with pytest.raises(SettingError, match=f"^{variable}: ") as raised:
        Settings.read({variable: text})
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("address", "public", "local"),
    [
        ("93.184.215.14", True, True),
        ("2606:2800:21f::1", True, True),
        ("127.0.0.1", False, True),
        ("::ffff:127.0.0.1", False, True),
        ("192.168.1.5", False, True),
        ("0.0.0.0", False, False),
        ("169.254.0.7", False, False),
        ("::ffff:169.254.0.7", False, False),
        ("fe80::1", False, False),
        ("224.0.1.1", False, False),
        ("64:ff9b::7f00:1", False, False),
        ("2002:7f00:1::", False, False),
    ],
)
def test_the_default_policies_see_through_other_forms_of_an_address(address, public, local):
    assert AddressPolicy().allows("host", address) == public
    assert AddressPolicy.parse(LOCAL_USE).allows("host", address) == local


def test_a_list_allows_only_its_names_and_networks():
    policy = AddressPolicy.parse("Sim.Internal, 10.1.0.0/16")
    assert policy.allows("sim.internal.", "192.168.0.9")
    assert policy.allows("other", "10.1.2.3")
    assert not policy.allows("other", "93.184.215.14")


def test_a_variable_that_only_looks_like_a_setting_gets_a_warning_without_its_value():
    right = {"PSO_API_KEYS": "a:s3cret", "PSO_API_KEY": "s3cret", "PSO_URL": "a", "PATH": "/"}
    assert list(likely_mistakes(right)) == []
    slip, unknown = likely_mistakes({"PSO_API_KEY": "s3cret", "pso_retention": "s3cret"})
    assert "set PSO_API_KEYS" in slip
    assert unknown.endswith("Did you mean PSO_RETENTION_DAYS?")
    assert "s3cret" not in slip + unknown
