from pepcast.ui.form import read_form
from pepcast.ui.workspace import Workspace


def form_in(folder, command, /, **fields):
    return read_form({"command": command, "fields": fields}, Workspace(folder))
