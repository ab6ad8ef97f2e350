"""A layered drawing of a graph with right-angled lines (Sugiyama, Tagawa and Toda).

`ranking` puts the boxes into layers, `ordering` sorts each layer, `placing` gives coordinates, and
`channels` leads the lines from layer to layer. They speak of "along" and "across" the flow, and
`frames` turns these into the page's x and y, for each block that is drawn with its parts inside.
"""
