"""The grey PAQ8PX model as Dorobanțiu and Brad describe it, alone and with their contextual memory."""
