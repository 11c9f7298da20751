def refused(answer, status, code=None):
    """Check that the answer is a well-formed problem of that status and code, and return its detail."""
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    problem = answer.json()
    assert problem["status"] == status
    assert problem["title"]
    assert problem["code"] == (code or problem["code"]), problem
    return problem["detail"]
