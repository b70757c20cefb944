from tests.support.cases import cases, check_case


@cases("files/audit.json")
def test_audit(case):
    check_case(case)
