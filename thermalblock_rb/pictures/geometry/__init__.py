"""The geometry of a picture: hidden surfaces, edges and isotherms. It needs no Matplotlib."""
