"""Every route and page, by what it can reach of a project. One that is not here fails `test_projects.py`.

In a request, $dataset, $job and $name are another project's, $model is each way to refer to its model, and
$own_dataset and $own_model are the caller's. A path's {dataset_id}, {job_id}, {name} and {ref} are filled likewise,
and {service_id} with a CDS service of the other project's model.
"""

FILE = {"files": {"file": ("a.csv", "a\n1\n")}}
TENSORS = {"json": {"inputs": [{"name": "x", "shape": [1], "datatype": "FP64", "data": [1]}]}}
BOTH_MODELS = {"params": {"models": "$own_model,$model"}}
JOB = {"outcome": {"column": "y", "positive": "1"}, "method": "newton"}
FEEDBACK = {"card": "1", "outcome": "accepted", "outcomeTimestamp": "2026-01-01T00:00:00Z"}
DEFINITION_FORM = {
    "source": "Made up",
    "family": "gaussian",
    "outcome.column": "y",
    "input.1.name": "x",
    "intercept": "0",
    "coefficients:x": "1",
    "add": "1",
}
DEFINITION = {
    "source": "Made up for this test",
    "family": "gaussian",
    "outcome": {"column": "y"},
    "inputs": [{"name": "x"}],
    "intercept": 0,
    "coefficients": {"x": 1},
}


def own(**request):
    """The path names the caller's own dataset or model, and the rest of the request names another project's."""
    return request | {"own": True}


# These must answer as if the other project's thing did not exist.
NAMED_IN_THE_PATH = """
    GET /datasets/{dataset_id}
    DELETE /datasets/{dataset_id}
    GET /datasets/{dataset_id}/summary
    GET /datasets/{dataset_id}/correlations
    GET /jobs/{job_id}
    DELETE /jobs/{job_id}
    POST /jobs/{job_id}/cancel
    GET /jobs/{job_id}/path
    GET /jobs/{job_id}/cv
    GET /models/{ref}
    GET /models/{ref}/bindings
    GET /models/{ref}/dicom-bindings
    POST /models/{ref}/dicom-bindings/try
    GET /models/{ref}/evaluations
    GET /models/{ref}/evaluations/{evaluation_id}
    GET /models/{ref}/evaluations/{evaluation_id}/plots/{kind}.svg
    GET /models/{ref}/statements
    GET /models/{ref}/export
    GET /models/{ref}/report
    GET /models/{ref}/points
    GET /models/{ref}/monitoring
    GET /ui/models/{ref}/monitoring
    GET /models/{ref}/plots/{kind}.svg
    GET /v2/models/{name}
    GET /v2/models/{name}/ready
    GET /v2/models/{name}/versions/{version}
    GET /v2/models/{name}/versions/{version}/ready
    GET /ui/datasets/{dataset_id}
    GET /ui/datasets/{dataset_id}/correlations.svg
    POST /ui/datasets/{dataset_id}/delete
    GET /ui/datasets/{dataset_id}/fit
    POST /ui/datasets/{dataset_id}/fit
    POST /ui/datasets/{dataset_id}/fit/preview
    GET /ui/jobs/{job_id}
    POST /ui/jobs/{job_id}/cancel
    GET /ui/jobs/{job_id}/delete
    POST /ui/jobs/{job_id}/delete
    GET /ui/models/{ref}
    GET /ui/models/{ref}/evaluations/{evaluation_id}
    GET /ui/models/{ref}/evaluations/{evaluation_id}/plots/{kind}.svg
    GET /ui/models/{ref}/export
    GET /ui/models/{ref}/report
    POST /ui/models/{ref}/report
    GET /ui/models/{ref}/plots/{kind}.svg
    GET /ui/models/{ref}/narrow-plots/{kind}.svg
    GET /ui/models/{ref}/score
    GET /ui/models/{ref}/dicom
    POST /ui/models/{ref}/score
    GET /ui/models/{ref}/outcomes
    POST /ui/models/{ref}/outcomes
    GET /ui/models/{ref}/update
    POST /cds-services/{service_id}
"""
NAMED_IN_THE_REQUEST = {
    "POST /datasets/{dataset_id}/join": [
        {"json": {"dataset_id": "$own_dataset", "on": "id"}},
        own(json={"dataset_id": "$dataset", "on": "id"}),
    ],
    "POST /datasets/{dataset_id}/derive": [
        {"json": {"steps": [{"stack": {"dataset_ids": ["$own_dataset"]}}]}},
        own(json={"steps": [{"stack": {"dataset_ids": ["$dataset"]}}]}),
    ],
    "POST /datasets/{dataset_id}/features": [FILE],
    "POST /jobs": [
        {"json": JOB | {"dataset_id": "$dataset"}},
        {"json": {"dataset_id": "$own_dataset", "update": {"model": "$model", "method": "closed_test"}}},
    ],
    "POST /models/{ref}/evaluate": [{"json": {"dataset_id": "$own_dataset"}}, own(json={"dataset_id": "$dataset"})],
    "GET /models/{name}/aliases/{alias}/changes": [{"params": {"version": 1}}],
    "PATCH /models/{ref}/statements": [{"json": {"setting": "A ward"}}],
    "POST /models/{ref}/monitoring/closed-test": [{"json": {}}, own(json={"dataset_id": "$dataset"})],
    "POST /ui/models/{ref}/monitoring/closed-test": [{"data": {}}, own(data={"dataset_id": "$dataset"})],
    "GET /compare": [BOTH_MODELS],
    "GET /compare/roc.svg": [BOTH_MODELS],
    "POST /predict": [{"json": {"model": "$model", "records": [{"x": 1}]}}, FILE | {"params": {"model": "$model"}}],
    "POST /fhir/RiskAssessment/$predict": [{"params": {"model": "$model"}, "json": {"resourceType": "Bundle"}}],
    "POST /v2/models/{name}/infer": [TENSORS],
    "POST /v2/models/{name}/versions/{version}/infer": [TENSORS],
    "POST /ui/datasets/{dataset_id}/join": [
        {"data": {"dataset_id": "$own_dataset", "on": "id"}},
        own(data={"dataset_id": "$dataset", "on": "id"}),
    ],
    "POST /ui/datasets/{dataset_id}/derive": [
        {"data": {"action": "undo"}},
        own(data={"kind": "stack", "dataset_ids": "$dataset"}),
        own(data={"action": "save", "steps": '[{"stack": {"dataset_ids": ["$dataset"]}}]'}),
    ],
    "POST /ui/datasets/{dataset_id}/features": [FILE],
    "POST /ui/models/{ref}/evaluate": [{"data": {"dataset_id": "$own_dataset"}}, own(data={"dataset_id": "$dataset"})],
    "GET /ui/compare": [BOTH_MODELS],
    "GET /ui/compare/roc.svg": [BOTH_MODELS],
    "GET /ui/score": [{"params": {"model": "$model"}, "follow_redirects": True}],
    "POST /ui/models/{ref}/score-file": [FILE],
    "POST /dicom/predict": [{"params": {"model": "$model"}}],
    "POST /ui/models/{ref}/dicom/try-file": [FILE],
    "POST /ui/models/{ref}/dicom/score-file": [FILE],
    "POST /ui/models/{ref}/outcomes-file": [FILE],
    "POST /outcomes": [
        {"json": {"model": "$model", "outcomes": [{"id": "p1", "outcome": 1}]}},
        {"params": {"model": "$model"}} | FILE,
    ],
    "POST /models/{ref}/bindings/try": [{"json": {"bundle": {"resourceType": "Bundle"}}}],
    "POST /cds-services/{service_id}/feedback": [{"json": {"feedback": [FEEDBACK]}}],
    "POST /ui/models/{ref}/update": [{"data": {"dataset_id": "$own_dataset"}}],
    "GET /ui/models/{ref}/bindings": [{}, own(params={"copy": "$model"})],
    "POST /ui/models/{ref}/bindings/try": [{}],
}

# These must show the owner something of its project, and nobody else.
LISTS = {
    "GET /datasets": [{}],
    "GET /jobs": [{}, {"params": {"dataset_id": "$dataset"}}],
    "GET /models": [{}, {"params": {"name": "$name"}}],
    "GET /metrics": [{}],
    "GET /ui": [{}],
    "GET /ui/datasets": [{}],
    "GET /ui/jobs": [{}],
    "GET /ui/models": [{}],
    "GET /cds-services": [{}],
}

# These must refuse a name that another project has. $export is the caller's own model.
MAKE_A_MODEL = {
    "POST /jobs": [{"json": JOB | {"dataset_id": "$own_dataset", "name": "$name"}}],
    "POST /models/import": [{"params": {"name": "$name"}, "json": "$export"}],
    "POST /models/define": [{"json": DEFINITION | {"name": "$name"}}],
    "POST /ui/define": [{"data": DEFINITION_FORM | {"name": "$name"}}],
    "POST /ui/models/{ref}/update": [
        own(data={"dataset_id": "$own_dataset", "update.method": "closed_test", "name": "$name"})
    ],
}

# The walk checks that no other role gets in.
FOR_ADMINS = """
    GET /audit
    POST /erasures
    GET /ui/access/erase
    POST /ui/access/erase
    GET /projects
    GET /keys
    POST /keys
    DELETE /keys/{key_id}
    GET /issuers
    POST /issuers
    PUT /issuers/{issuer_id}/keys
    DELETE /issuers/{issuer_id}
    DELETE /models/{ref}
    DELETE /models/{ref}/evaluations/{evaluation_id}
    POST /ui/models/{ref}/evaluations/{evaluation_id}/delete
    PUT /models/{ref}/bindings
    PUT /models/{ref}/dicom-bindings
    POST /ui/models/{ref}/dicom/save
    GET /cds-hooks/services
    PUT /cds-hooks/services/{service_id}
    DELETE /cds-hooks/services/{service_id}
    GET /ui/cds-hooks
    POST /ui/cds-hooks
    POST /ui/cds-hooks/{service_id}/withdraw
    PUT /models/{ref}/monitoring
    POST /ui/models/{ref}/monitoring
    PUT /models/{name}/aliases/{alias}
    DELETE /models/{name}/aliases/{alias}
    GET /ui/access
    POST /ui/access/project
    POST /ui/access/keys
    POST /ui/access/keys/{key_id}/revoke
    POST /ui/access/issuers
    POST /ui/access/issuers/rotate
    POST /ui/access/issuers/{issuer_id}/remove
    GET /ui/models/{ref}/promote
    POST /ui/models/{ref}/promote
    GET /ui/models/{ref}/retire
    POST /ui/models/{ref}/retire
    GET /ui/models/{name}/aliases/{alias}/remove
    POST /ui/models/{name}/aliases/{alias}/remove
    POST /ui/models/{ref}/bindings/save
"""

# These take no dataset, job or model. The walk checks that those which can be read show none.
# A CDS service of another project is tried in test_cds_hooks.py.
NAME_NOTHING = """
    GET /
    GET /docs
    GET /openapi.json
    GET /favicon.ico
    GET /health
    GET /ready
    GET /v2
    GET /v2/health/live
    GET /v2/health/ready
    POST /datasets
    POST /sample-size
    GET /ui/sign-in
    POST /ui/sign-in
    POST /ui/sign-out
    GET /ui/static/{name}
    GET /ui/{rest:path}
    GET /ui/sample-size
    POST /ui/datasets
    POST /ui/datasets/example
    GET /fhir/OperationDefinition/RiskAssessment-predict
    GET /fhir/metadata
    GET /ui/define
"""
