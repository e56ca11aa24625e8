import numpy as np
class Routine:
    def __init__(self): self.earlier=np.zeros(4)
    def judge(self,*a): return False
