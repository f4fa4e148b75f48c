"""What is carried from one step to the next, by name, so that it can be copied, put back and saved."""

import numpy as np

Arrays = dict[str, np.ndarray]
State = dict[str, Arrays]  # by the name of a stage


class Stateful:
    def state(self) -> Arrays:
        """Everything that it carries from one step to the next. These are its own arrays, not copies."""
        return {}

    def restore(self, arrays: Arrays) -> None:
        """Go on from what `state` gave."""
        for name, own in self.state().items():
            own[...] = arrays[name]


def copy_of(state: State, spare: State | None = None) -> State:
    """A spare copy is written over where it fits, since fresh pages cost more than copying does."""
    copy = spare or {}
    for stage, arrays in state.items():
        own = copy.setdefault(stage, {})
        for name, array in arrays.items():
            if name in own and own[name].shape == array.shape:
                own[name][...] = array
            else:
                own[name] = array.copy()
    return copy
